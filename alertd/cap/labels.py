"""The few words that alertd adds to an issuer's text, in the languages it has them in."""

from collections.abc import Mapping

ENGLISH = {
    "Test": "TEST",
    "Exercise": "EXERCISE",
    "System": "SYSTEM MESSAGE",
    "Draft": "DRAFT",
    "Update": "UPDATE",
    "Cancel": "CANCELLED",
    "Ack": "ACKNOWLEDGEMENT",
    "Error": "ERROR",
    "Shelter": "Take shelter.",
    "Evacuate": "Evacuate.",
    "unreal": "This is not a real alert.",
    "over": "This alert is no longer in force.",
    "alert": "Alert",
    "area": "Area",
    "until": "Until",
}

_TRANSLATIONS = {
    "es": {
        "Test": "PRUEBA",
        "Exercise": "SIMULACRO",
        "System": "MENSAJE DEL SISTEMA",
        "Draft": "BORRADOR",
        "Update": "ACTUALIZACIÓN",
        "Cancel": "CANCELADO",
        "Shelter": "Busque refugio.",
        "Evacuate": "Evacúe la zona.",
        "unreal": "Esta no es una alerta real.",
        "over": "Esta alerta ya no está en vigor.",
        "alert": "Alerta",
        "area": "Zona",
        "until": "Hasta",
    },
    "fr": {
        "Test": "ESSAI",
        "Exercise": "EXERCICE",
        "System": "MESSAGE SYSTÈME",
        "Draft": "BROUILLON",
        "Update": "MISE À JOUR",
        "Cancel": "ANNULÉ",
        "Shelter": "Mettez-vous à l'abri.",
        "Evacuate": "Évacuez la zone.",
        "unreal": "Ceci n'est pas une alerte réelle.",
        "over": "Cette alerte n'est plus en vigueur.",
        "alert": "Alerte",
        "area": "Zone",
        "until": "Jusqu'au",
    },
    "de": {
        "Test": "PROBEALARM",
        "Exercise": "ÜBUNG",
        "System": "SYSTEMMELDUNG",
        "Draft": "ENTWURF",
        "Update": "AKTUALISIERUNG",
        "Cancel": "AUFGEHOBEN",
        "Shelter": "Suchen Sie Schutz.",
        "Evacuate": "Verlassen Sie das Gebiet.",
        "unreal": "Dies ist keine echte Warnung.",
        "over": "Diese Warnung gilt nicht mehr.",
        "alert": "Warnung",
        "area": "Gebiet",
        "until": "Bis",
    },
    "pt": {
        "Test": "TESTE",
        "Exercise": "EXERCÍCIO",
        "System": "MENSAGEM DO SISTEMA",
        "Draft": "RASCUNHO",
        "Update": "ATUALIZAÇÃO",
        "Cancel": "CANCELADO",
        "Shelter": "Procure abrigo.",
        "Evacuate": "Evacue a área.",
        "unreal": "Este não é um alerta real.",
        "over": "Este alerta já não está em vigor.",
        "alert": "Alerta",
        "area": "Área",
        "until": "Até",
    },
}


def labels(language: str) -> Mapping[str, str]:
    return ENGLISH | _TRANSLATIONS.get(language.lower().partition("-")[0], {})
