"""The notifier with no sockets: time is an argument, and loss is a datagram left unanswered."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from alertd.sip.dialog import MAX_CSEQ, SAFE_DATAGRAM, Dialog, Parties, frame
from alertd.sip.flow import pack
from alertd.sip.message import content, parse
from alertd.sip.notice import Cause, Notice
from alertd.sip.notifier import CSEQ_LEAP, REFUSAL_LIMIT, SILENCE_LIMIT, Notifier
from alertd.sip.timers import T1, TIMER_F
from tests.support.phone import Message


class News(Notice):
    def __init__(self, body, priority=5):
        super().__init__(priority)
        self.body, self.failures = body, []

    def render(self, dialog):
        return self.payloads.setdefault(dialog.taste, content(body=self.body))

    def failed(self, dialogs, cause):
        self.failures += [cause for _ in dialogs]


class Pipe:
    congested = closed = False

    def __init__(self):
        self.messages = []

    def write(self, *parts):
        self.messages.append(Message(b"".join(parts)))


class Bench:
    def __init__(self):
        self.notifier, self.now, self.ended = Notifier(), 0.0, []
        self.notifier.on_end = self.ended.append

    def dialog(self, routes="", stream=None, life=100_000):
        number = len(self.notifier.dialogs) + len(self.ended)
        parties = Parties(f"call{number}", "<sip:alerts@h>;tag=a", "<sip:ann@h>;tag=b", "sip:ann@p", routes)
        own = frame("alerts", "192.0.2.1:5060", "event", stream is not None)
        dialog = Dialog(b"%016x" % number, parties, own, pack("192.0.2.9", 1024 + number), stream is not None)
        self.notifier.keep(dialog, self.now + life, dialog.peer, stream)
        return dialog

    def sent(self, budget=10_000):
        self.notifier.advance(self.now)
        self.notifier.work(budget, self.now)
        messages = [Message(data) for data in self.notifier.datagrams]
        del self.notifier.datagrams[:], self.notifier.peers[:]
        return messages

    def publish(self, news, *dialogs):
        self.notifier.publish(news, dialogs, 0)
        return self.sent()

    def answer(self, message, status=200, extra=""):
        data = message.answer(status, extra)
        if self.notifier.take_answers([data]):
            self.notifier.take_response(parse(data), self.now)

    def run_until(self, end):
        """Everything sent meanwhile, with its time."""
        log = []
        while self.notifier.deadline <= end:
            self.now = self.notifier.deadline
            log += [(self.now, message) for message in self.sent()]
        self.now = end
        return log


@pytest.fixture
def bench():
    return Bench()


def test_an_unanswered_notify_is_repeated_on_timer_e_until_timer_f(bench):
    news = News(b"tornado")
    [first] = bench.publish(news, bench.dialog())
    repeats = bench.run_until(TIMER_F)
    assert [at for at, _ in repeats] == [0.5, 1.5, 3.5, 7.5, 11.5, 15.5, 19.5, 23.5, 27.5, 31.5]
    assert {message.raw for _, message in repeats} == {first.raw}
    assert news.failures == [Cause.TIMEOUT]


def test_an_answer_ends_the_repeats_and_counts_once(bench):
    news, dialog = News(b"tornado"), bench.dialog()
    [message] = bench.publish(news, dialog)
    bench.answer(message)
    bench.answer(message)
    assert (bench.run_until(100), news.answered, bench.publish(news, dialog)) == ([], [dialog], [])


def test_a_provisional_answer_slows_the_repeats(bench):
    bench.answer(bench.publish(News(b"x"), bench.dialog())[0], 100)
    assert [at for at, _ in bench.run_until(9)] == [4, 8]


def test_an_unusual_200_counts_too(bench):
    news = News(b"x")
    [message] = bench.publish(news, bench.dialog())
    data = (
        message.answer().replace(b"Via:", b"To: <sip:a@h>;x=1\r\nv:").replace(b";branch", b";rport=1; branch")
    )
    assert bench.notifier.take_answers([data]) == [0]
    bench.notifier.take_response(parse(data), 0)
    assert len(news.answered) == 1


def test_one_notify_is_in_flight_and_the_rest_wait_by_urgency(bench):
    dialog = bench.dialog()
    [message] = bench.publish(News(b"first"), dialog)
    for body, priority in ((b"minor", 9), (b"extreme", 0), (b"minor too", 9)):
        assert bench.publish(News(body, priority), dialog) == []
    seen = []
    for _ in range(3):
        bench.answer(message)
        [message] = bench.sent()
        seen.append((message.cseq, message.body))
    assert seen == [(2, b"extreme"), (3, b"minor"), (4, b"minor too")]


def test_an_urgent_notice_overtakes_in_mid_fan_out_and_lower_tiers_go_first(bench):
    crowd, officials = [bench.dialog() for _ in range(10)], [bench.dialog()]
    bench.notifier.publish(News(b"minor", 9), crowd, 1)
    for message in bench.sent(budget=2):
        bench.answer(message)
    extreme = News(b"extreme", 0)
    bench.notifier.publish(extreme, crowd, 1)
    bench.notifier.publish(extreme, officials, 0)
    messages = bench.sent(budget=11)
    assert [message.body for message in messages] == [b"extreme"] * 11
    assert messages[0]["Call-ID"] == "call10"


def test_repeats_to_the_dead_wait_for_first_tries_to_the_living(bench):
    news, dead, living = News(b"x"), bench.dialog(), bench.dialog()
    bench.notifier.publish(news, [dead, living], 0)
    bench.sent(budget=1)
    bench.now = T1
    assert [message["Call-ID"] for message in bench.sent()] == ["call1", "call0"]


def test_a_phone_that_comes_out_of_a_tunnel_still_gets_it(bench):
    news = News(b"tornado")
    [first] = bench.publish(news, bench.dialog())
    bench.run_until(TIMER_F + 1)
    _, again = bench.run_until(2 * TIMER_F + 1)[0]
    bench.answer(again)
    assert (again.body, again.cseq, len(news.answered)) == (b"tornado", first.cseq + 1, 1)


def test_a_phone_that_stays_silent_is_given_up_and_nothing_of_it_is_kept(bench):
    dialog = bench.dialog()
    bench.publish(News(b"x"), dialog)
    bench.run_until(3 * SILENCE_LIMIT)
    assert (bench.ended, bench.notifier.dialogs, bench.run_until(200_000)) == ([dialog], {}, [])


@pytest.mark.parametrize("status", [404, 410, 480, 481, 489, 604])
def test_some_answers_end_the_subscription(bench, status):
    news, dialog = News(b"x"), bench.dialog()
    bench.answer(bench.publish(news, dialog)[0], status)
    assert (bench.ended, news.failures, bench.run_until(100)) == ([dialog], [Cause.UNSUBSCRIBED], [])


def test_a_refusal_is_counted_and_the_next_notice_still_goes(bench):
    news, dialog = News(b"x"), bench.dialog()
    bench.answer(bench.publish(news, dialog)[0], 415)
    assert news.failures == [Cause.REFUSED]
    assert len(bench.publish(News(b"y"), dialog)) == 1


def test_a_busy_phone_is_tried_again_when_it_says(bench):
    news = News(b"x")
    [message] = bench.publish(news, bench.dialog())
    for _ in range(REFUSAL_LIMIT):
        bench.answer(message, 503, "Retry-After: 7\r\n")
        due = bench.now + 7
        [(at, message)] = bench.run_until(due + 0.2)
        assert at == pytest.approx(due, abs=0.11)
    bench.answer(message, 503)
    assert news.failures == [Cause.REFUSED]


def test_a_withdrawn_notice_leaves_the_queue_with_its_cause(bench):
    dialog, old = bench.dialog(), News(b"old")
    [message] = bench.publish(News(b"first"), dialog)
    bench.publish(old, dialog)
    old.withdrawn = Cause.SUPERSEDED
    bench.answer(message)
    assert (bench.sent(), old.failures) == ([], [Cause.SUPERSEDED])


def test_expiry_sends_a_last_notify_and_a_refresh_puts_it_off(bench):
    dialog = bench.dialog(life=10)
    bench.notifier.keep(dialog, 20, dialog.peer, None)
    [(at, last)] = bench.run_until(20.1)
    assert (at, last["Subscription-State"], bench.ended) == (20, "terminated;reason=timeout", [dialog])
    bench.answer(last)
    assert bench.notifier.dialogs == {}


def test_a_dialog_ends_before_its_cseq_overflows(bench):
    dialog = bench.dialog()
    dialog.cseq = MAX_CSEQ - CSEQ_LEAP
    bench.notifier.tell(dialog, 0)
    assert bench.sent()[0]["Subscription-State"] == "terminated;reason=deactivated"


@pytest.mark.parametrize(
    ("routes", "target", "route"),
    [
        ("<sip:a;lr>, <sip:b;lr>", "sip:ann@p", "<sip:a;lr>, <sip:b;lr>"),
        ("<sip:a>, <sip:b;lr>", "sip:a", "<sip:b;lr>, <sip:ann@p>"),
    ],
    ids=["loose", "strict"],
)
def test_the_route_set(bench, routes, target, route):
    dialog = bench.dialog(routes)
    [message] = bench.publish(News(b"x"), dialog)
    assert (message.first, message["Route"]) == (f"NOTIFY {target} SIP/2.0", route)
    assert (dialog.parties.contact, dialog.parties.routes) == ("sip:ann@p", routes)


def test_a_payload_of_a_dialogs_room_fits_a_safe_datagram_at_the_longest_numbers(bench):
    dialog = bench.dialog("<sip:a;lr>", life=30 * 86_400)
    dialog.cseq = MAX_CSEQ
    dialog.ending = b"deactivated"
    assert max(len(dialog.head(False, final, 0)) for final in (False, True)) + dialog.room <= SAFE_DATAGRAM


def test_a_large_notify_is_tried_by_tcp_when_udp_goes_unanswered(bench):
    dialog, pipe = bench.dialog(), Pipe()
    [first] = bench.publish(News(b"x" * 4000), dialog)
    bench.run_until(3)
    assert not bench.notifier.dials
    bench.run_until(4)
    assert list(bench.notifier.dials) == [dialog.peer]
    bench.notifier.connected(dialog.peer, pipe, bench.now)
    [again] = pipe.messages
    assert (again.body, again["Via"]) == (first.body, first["Via"].replace("UDP", "TCP"))


def test_what_fits_no_datagram_and_finds_no_tcp_is_counted_as_too_large(bench):
    news, dialog = News(b"x" * 70_000), bench.dialog()
    assert bench.publish(news, dialog) == []
    bench.notifier.connected(dialog.peer, None, 0)
    assert news.failures == [Cause.TOO_LARGE]


def test_a_stream_is_never_repeated_to_and_a_congested_one_is_waited_for(bench):
    pipe = Pipe()
    pipe.congested = True
    bench.publish(News(b"x"), bench.dialog(stream=pipe))
    assert pipe.messages == []
    pipe.congested = False
    bench.notifier.drained(pipe)
    bench.sent()
    assert (bench.run_until(30), len(pipe.messages)) == ([], 1)


def test_what_was_in_flight_when_a_connection_dropped_is_sent_on_the_next(bench):
    old, new, news = Pipe(), Pipe(), News(b"tornado")
    dialog = bench.dialog(stream=old)
    bench.publish(news, dialog)
    bench.notifier.lost(old)
    bench.run_until(1000)
    bench.sent()
    assert news.failures == [Cause.DISCONNECTED]
    bench.notifier.keep(dialog, 5000, dialog.peer, new)
    bench.notifier.tell(dialog, bench.now)
    assert [(message.cseq, message.body) for message in new.messages] == [(2, b"tornado")]


@given(st.integers(), st.sampled_from([0, 0.2, 0.4]))
def test_under_loss_and_reordering_each_dialog_gets_each_notice_in_rising_cseq(seed, loss):
    chance, bench = random.Random(seed), Bench()
    dialogs = [bench.dialog() for _ in range(5)]
    notices = [News(b"%d" % number, chance.randrange(3)) for number in range(4)]
    unpublished, logs, in_transit = list(notices), {}, []
    while unpublished or any(len(news.answered) < len(dialogs) for news in notices):
        assert bench.now < SILENCE_LIMIT
        if unpublished and chance.random() < 0.5:
            bench.notifier.publish(unpublished.pop(), dialogs, 0)
        for message in bench.sent(budget=chance.randint(1, 12)):
            if chance.random() >= loss:
                logs.setdefault(message["Call-ID"], []).append((message.cseq, message.body))
                in_transit += [message] * (chance.random() >= loss) * chance.randint(1, 2)
        chance.shuffle(in_transit)
        while in_transit and chance.random() < 0.9:
            bench.answer(in_transit.pop())
        bench.now += 0.25
    for log in logs.values():
        assert log == sorted(log, key=lambda entry: entry[0])
        assert len(dict(log)) == len(set(log))
        assert {body for _, body in log} == {news.body for news in notices}
    assert all(sorted(news.answered, key=id) == sorted(dialogs, key=id) for news in notices)


@pytest.mark.parametrize(("delivered_elsewhere", "body"), [(True, b""), (False, b"news")])
def test_a_refresh_while_suspended_brings_exactly_one_notify(delivered_elsewhere, body):
    bench, news = Bench(), News(b"news")
    dialog = bench.dialog()
    bench.notifier.suspend(dialog)
    bench.notifier.owe(dialog, news)
    bench.notifier.tell(dialog, bench.now)
    assert bench.sent() == []
    if delivered_elsewhere:
        dialog.queue.remove(news)
    bench.notifier.proceed(dialog)
    [notify] = bench.sent()
    assert notify.body == body
    bench.notifier.take_answers([notify.answer()])
    assert bench.sent() == []


def test_each_refresh_has_its_notify_though_the_last_is_unanswered():
    bench = Bench()
    dialog = bench.dialog()
    bench.notifier.tell(dialog, bench.now)
    [first] = bench.sent()
    bench.notifier.tell(dialog, bench.now)
    bench.notifier.take_answers([first.answer()])
    assert [notify.cseq for notify in bench.sent()] == [first.cseq + 1]
