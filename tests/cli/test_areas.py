import json


def squares(**names):
    ring = [[16, 48], [17, 48], [17, 49], [16, 49], [16, 48]]
    geometry = {"type": "Polygon", "coordinates": [ring]}
    features = [
        {"type": "Feature", "properties": {"kennung": code, "titel": name}, "geometry": geometry}
        for code, name in names.items()
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


ADD = ("areas", "add", "EMMA_ID", "-", "--code-property", "kennung", "--name-property", "titel")


def test_a_set_is_loaded_replaced_and_removed(admin):
    admin.run(*ADD, stdin=squares(AT001="Wien", AT002="Graz"))
    assert [area["code"] for area in admin.listed("areas")] == ["EMMA_ID:AT001", "EMMA_ID:AT002"]
    admin.run(*ADD, stdin=squares(AT003="Linz"))
    assert admin.listed("areas") == [{"code": "EMMA_ID:AT003", "name": "Linz"}]
    admin.run("areas", "remove", "emma_id")
    assert admin.listed("areas") == []
    assert "EMMA_ID" in admin.refusal("areas", "remove", "EMMA_ID")


def test_loaded_codes_are_checked_and_may_hold_separators(admin):
    admin.run(*ADD, stdin=squares(**{"Wien, Mitte": "Wien"}))
    assert "AT999" in admin.refusal("tokens", "add", "zamg", "--area", "EMMA_ID:AT999")
    admin.run("tokens", "add", "zamg", "--area", "emma_id:wien, mitte")
    assert admin.listed("tokens")[0]["areas"] == ["EMMA_ID:Wien, Mitte"]


def test_a_file_that_cannot_be_read_says_what_to_give(admin):
    assert "--code-property" in admin.refusal("areas", "add", "EMMA_ID", "-", stdin=squares(AT001="Wien"))
    assert "not JSON" in admin.refusal(*ADD, stdin=b"<kml/>")
