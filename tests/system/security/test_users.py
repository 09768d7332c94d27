"""ACL 2.0: who may do what, and how users and policies are kept."""

import stat

import pytest

from harness import Req, Resp, consumer_data, subscription, unique
from harness.security import Account, SigningClient, acl_settings, entry

ROOT = Account("root", "the-root-secret")
REFUSED = Resp.NO_PERMISSION
CREATE_USER, UPDATE_USER, DELETE_USER, GET_USER, LIST_USERS = range(3001, 3006)
CREATE_ACL, UPDATE_ACL, DELETE_ACL, GET_ACL, LIST_ACLS = range(3006, 3011)
CONSUME_STATS = 208


@pytest.fixture(scope="module")
def broker(module_servers):
    started = module_servers.broker(module_servers.namesrv(), **acl_settings(ROOT))
    with SigningClient(started.address, ROOT) as root:
        for topic in ("Mine", "Miner", "Theirs"):
            root.create_topic(topic).ok()
    return started


@pytest.fixture
def root(broker, sign_in):
    return sign_in(broker, ROOT)


@pytest.fixture
def user_with(broker, root, sign_in):
    return lambda *entries: sign_in(broker, root.add_user(*entries))


def log_offset(sent):
    return int(sent.ok()["msgId"][-16:], 16)


@pytest.mark.parametrize("binary", [False, True])
def test_only_an_untouched_request_with_the_right_secret_passes(broker, sign_in, binary):
    assert "username cannot be null" in broker.connect().send("Mine", b"x").remark
    for wrong in (ROOT._replace(secret="another"), ROOT._replace(name="nobody")):
        assert sign_in(broker, wrong, binary=binary).send("Mine", b"x").code == REFUSED
    root = sign_in(broker, ROOT, binary=binary)
    root.send("Mine", b"x", properties={"note": 'é"\\订单'}, unknownField="signed too").ok()
    for change in ({"b": "Theirs"}, {"added": "1"}):
        request = root.send_request("Mine", b"x")
        request.fields |= change
        assert root.exchange(request).code == REFUSED


def test_each_topic_in_a_list_for_a_groups_progress_is_checked(user_with):
    user = user_with(entry("Topic:Mine*", "Get"), entry("Group:ours", "Get"))

    def progress(**fields):
        return user.call(CONSUME_STATS, {"consumerGroup": "ours"} | fields)

    assert len(progress(topicList="Mine;Miner").json()["offsetTable"]) == 8
    assert progress(topicList="Mine;Theirs").code == REFUSED
    assert progress(topic="Mine;Theirs").code == REFUSED


def test_a_user_has_what_its_policies_give(root, user_with):
    user = user_with(entry("Topic:Mine", "Pub,Sub"), entry("Group:ours*", "Sub"))
    root.fill("Mine", [b"x"])
    user.send("Mine", b"x").ok()
    user.send("Mine", b"x", code=Req.SEND_MESSAGE).ok()
    user.join("id", "ours1", "Mine")
    user.pull("Mine", group="ours1").ok()
    user.commit("ours1", "Mine", 0, 1).ok()
    assert user.members("ours1") == ["id"]
    denied = user.send("Theirs", b"x")
    assert denied.remark.endswith("Topic:Theirs from 127.0.0.1, no matched policies.")
    refusals = [
        denied,
        user.send("Miner", b"x", code=Req.SEND_MESSAGE),
        user.pull("Theirs", group="ours1"),
        user.pull("Mine", group="others"),
        user.commit("others", "Mine", 0, 1),
        user.heartbeat("id", consumer_data("ours1", subscription("Theirs"))),
        user.heartbeat("id", consumer_data("others", subscription("Mine"))),
        user.create_topic("Mine"),
    ]
    assert [answer.code for answer in refusals] == [REFUSED] * len(refusals)


@pytest.mark.parametrize(
    ("custom", "default", "is_allowed"),
    [
        ([entry("Topic:Mi*", "Pub", "Deny"), entry("Topic:Mine", "All")], [], True),
        ([entry("Topic:M*", "Pub"), entry("Topic:Mi*", "Pub", "Deny")], [], False),
        ([entry("*", "All", "Deny"), entry("Topic:*", "Pub")], [], True),
        ([entry("Topic:*", "Pub")], [entry("Topic:Mine", "Pub", "Deny")], True),
        ([entry("Topic:Mine", "Sub", "Deny")], [entry("*", "Pub")], True),
        ([entry("Group:Mine", "Pub")], [], False),
        ([entry("Topic:Mine", "Pub", "Allow", "10.0.0.0/8", "127.0.0.0/31")], [], True),
        ([entry("Topic:Mine", "Pub", "Allow", "127.0.0.2")], [], False),
    ],
)
def test_the_most_specific_entry_decides(root, user_with, custom, default, is_allowed):
    user = user_with(*custom)
    if default:
        root.grant(user.account.name, *default, policy_type="Default").ok()
    assert user.send("Mine", b"x").code == (Resp.SUCCESS if is_allowed else REFUSED)


@pytest.mark.differs("Java leaves these doors open")
def test_no_side_door_leads_to_another_topic_or_group(root, user_with):
    user = user_with(entry("Topic:Mine", "Pub,Sub"), entry("Group:ours", "Sub"))
    user.join("id", "ours", "Mine")
    root.join("other", "others", "Theirs")
    mine, theirs = log_offset(root.send("Mine", b"x")), log_offset(root.send("Theirs", b"secret"))
    half = root.send("Theirs", b"x", properties={"TRAN_MSG": "true", "PGROUP": "p"}, sysFlag=4)
    verdict = {"producerGroup": "p", "commitOrRollback": 8, "commitLogOffset": log_offset(half)}
    verdict["tranStateTableOffset"] = half["queueOffset"]
    back = {"group": "ours", "delayLevel": 1}
    queue = {"brokerName": "broker-a", "queueId": 0, "topic": "Theirs"}
    lock = {"clientId": "id", "consumerGroup": "ours", "mqSet": [queue]}
    user.call(Req.VIEW_MESSAGE_BY_ID, {"offset": mine}).ok()
    user.call(Req.CONSUMER_SEND_MSG_BACK, back | {"offset": mine}).ok()
    user.send("%RETRY%ours", b"x").ok()
    doors = {
        "view": user.call(Req.VIEW_MESSAGE_BY_ID, {"offset": theirs, "topic": "Mine"}),
        "send back": user.call(Req.CONSUMER_SEND_MSG_BACK, back | {"offset": theirs}),
        "end transaction": user.call(Req.END_TRANSACTION, verdict),
        "end with a decoy": user.call(Req.END_TRANSACTION, verdict | {"topic": "Mine"}),
        "lite pull": user.pull("Theirs", group="ours", code=Req.LITE_PULL_MESSAGE),
        "pull retries": user.pull("%RETRY%others", group="ours"),
        "send retries": user.send("%RETRY%others", b"x", producerGroup="ours"),
        "reply": user.send("DefaultCluster_REPLY_TOPIC", b"x", code=Req.SEND_REPLY_MESSAGE_V2),
        "decoy topic": user.send("Theirs", b"x", code=Req.SEND_MESSAGE, b="Mine"),
        "decoy group": user.call(38, {"consumerGroup": "others", "group": "ours"}),
        "lock": user.call(Req.LOCK_BATCH_MQ, body=lock),
    }
    assert {name: answer.code for name, answer in doors.items()} == dict.fromkeys(doors, REFUSED)


@pytest.mark.differs("Java asks any member of the producer group")
def test_a_half_message_is_shown_only_to_a_producer_that_could_have_sent_it(servers, sign_in):
    often = {"transactionTimeOut": 0, "transactionCheckInterval": 20, "transactionCheckMax": 9999}
    broker = servers.broker(servers.namesrv(), **often, **acl_settings(ROOT))
    root = sign_in(broker, ROOT)
    root.create_topic("T").ok()
    intruder = sign_in(broker, root.add_user(entry("Topic:Other", "All")))
    owner = sign_in(broker, root.add_user(entry("Topic:T", "Pub")))
    intruder.heartbeat("intruder", producers=["p"]).ok()
    owner.heartbeat("owner", producers=["p"]).ok()
    owner.send("T", b"secret", properties={"TRAN_MSG": "true", "PGROUP": "p"}, sysFlag=4).ok()
    for _ in range(4):
        assert owner.next_request(39).records[0].body == b"secret"
    intruder.heartbeat("intruder").ok()
    assert not intruder.requests


@pytest.mark.differs("Java has requests that any user may send")
def test_every_request_is_closed_to_nobody_and_to_a_user_without_policies(servers, sign_in):
    broker = servers.broker(servers.namesrv(), **acl_settings(ROOT))
    root, nobody = sign_in(broker, ROOT), broker.connect()
    root.create_topic("T").ok()
    offset = log_offset(root.send("T", b"x"))
    fields = dict.fromkeys(("topic", "b", "consumerGroup", "group", "groupName"), "T")
    fields |= {"offset": offset, "username": "x", "subject": "User:root"}
    body = {"clientID": "id", "consumerDataSet": [consumer_data("T")]}

    def refused_to(client, codes):
        answers = client.pipeline([client.request(code, fields, body) for code in codes])
        assert not any(
            ROOT.secret in f"{answer.remark}{answer.body}"
            for answer in answers
            if client is not root
        )
        return {code for code, answer in zip(codes, answers, strict=True) if answer.code == REFUSED}

    codes = [*range(1000), *range(3000, 3020), *range(30000, 30020)]
    answers = nobody.pipeline([nobody.request(code, fields, body) for code in codes])
    assert {answer.code for answer in answers} == {Resp.REQUEST_CODE_NOT_SUPPORTED, REFUSED}
    served = sorted(refused_to(nobody, codes))
    assert len(served) > 35
    assert refused_to(sign_in(broker, root.add_user()), served) == set(served)
    almighty = sign_in(broker, root.add_user(entry("*", "All")))
    for_super_users = {code for code in served if code == 25 or code > 3000}
    harmless = {324, 325, UPDATE_USER, DELETE_ACL}  # Refused for their content.
    assert (
        for_super_users - {30001, 30002}
        <= refused_to(almighty, served)
        <= for_super_users | harmless
    )
    assert refused_to(root, served) <= harmless


def test_changes_to_a_user_take_effect_on_its_open_connection(root, user_with):
    user = user_with(entry("Topic:Mine", "Pub"), entry("Topic:Theirs", "Pub"))
    name, subject = user.account.name, {"subject": f"User:{user.account.name}"}
    user.send("Theirs", b"x").ok()
    root.call(DELETE_ACL, subject | {"resource": "Topic:Theirs"}).ok()
    assert user.send("Theirs", b"x").code == REFUSED
    root.put_user(name, UPDATE_USER, userStatus="disable").ok()
    assert "disabled" in user.send("Mine", b"x").remark
    root.put_user(name, UPDATE_USER, userStatus="enable", password="renewed").ok()
    assert user.send("Mine", b"x").code == REFUSED
    user.account = Account(name, "renewed")
    user.send("Mine", b"x").ok()
    root.call(DELETE_USER, {"username": name}).ok()
    assert user.send("Mine", b"x").code == REFUSED
    root.put_user(name, password="renewed").ok()
    assert user.send("Mine", b"x").code == REFUSED, "the old policies came back"


def test_users_and_policies_read_back_as_java_gives_them(root):
    name, first = unique("reader"), entry("Topic:A*", "Pub", "Allow", "127.0.0.0/8")
    subject = {"subject": f"User:{name}"}
    assert root.call(GET_USER, {"username": name}).ok().body == b""
    assert root.grant(name, first).code == REFUSED
    root.put_user(name, password="secret").ok()
    assert root.put_user(name, password="again").code == REFUSED
    user = {"username": name, "password": "secret", "userType": "Normal", "userStatus": "enable"}
    assert root.call(GET_USER, {"username": name}).ok().json() == user
    assert root.call(LIST_USERS, {"filter": name[1:]}).ok().json() == [user]
    assert root.call(GET_ACL, subject).ok().body == b""
    root.grant(name, entry("Group:g", "Get")).ok()
    root.grant(name, first, entry("Group:g", "Sub,Get", "Deny")).ok()
    (policy,) = root.call(GET_ACL, subject).ok().json()["policies"]
    assert policy["policyType"] == "Custom"
    assert sorted(policy["entries"], key=lambda each: each["resource"]) == [
        entry("Group:g", "Sub,Get", "Deny"),
        first,
    ]
    (found,) = root.call(LIST_ACLS, {"subjectFilter": name, "resourceFilter": "Topic"}).ok().json()
    assert found == subject | {"policies": [{"policyType": "Custom", "entries": [first]}]}
    root.call(DELETE_ACL, subject).ok()
    assert root.call(LIST_ACLS, {"subjectFilter": name}).ok().body == b""


@pytest.mark.differs("Java drops what it does not understand")
@pytest.mark.parametrize(
    ("bad", "complaint"),
    [
        (entry("Topik:T", "Pub"), "Topik"),
        (entry("Topic:a*b", "Pub"), "a*b"),
        (entry("Topic:T", "Pub,Publish", "Deny"), "Publish"),
        (entry("Topic:T", "Pub", "Maybe"), "Maybe"),
        (entry("Topic:T", "Pub", "Allow", "example.invalid"), "example.invalid"),
    ],
)
def test_a_bad_policy_is_named_and_changes_nothing(root, bad, complaint):
    name = root.add_user().name
    answer = root.grant(name, entry("*", "All"), bad)
    assert answer.code == Resp.INVALID_PARAMETER
    assert complaint in answer.remark
    assert root.call(GET_ACL, {"subject": f"User:{name}"}).ok().body == b""


@pytest.mark.differs("Java keeps them in RocksDB, and logs otherwise")
def test_users_survive_a_kill_in_a_private_file_and_the_log_has_no_secret(servers, sign_in):
    broker = servers.broker(servers.namesrv(), **acl_settings(ROOT))
    root = sign_in(broker, ROOT)
    root.create_topic("T").ok()
    account = root.add_user(entry("Topic:T", "Pub"))
    sign_in(broker, account).send("Other", b"x")
    broker.wait_for_log(
        rf'allowed create_user username="{account.name}" from 127.0.0.1:\d+ as "root"'
    )
    broker.wait_for_log(
        rf'refused send_message_v2 from 127.0.0.1:\d+ as "{account.name}".*Topic:Other'
    )
    assert ROOT.secret not in broker.log and account.secret not in broker.log
    broker.kill()
    file = broker.store / "config/access/users.json"
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    sign_in(broker.start(), account).send("T", b"x").ok()
    broker.stop()
    file.write_text(file.read_text().replace(f'"{account.secret}"', account.secret))
    assert "users.json" in broker.start_refused()
    assert account.secret not in broker.log


@pytest.mark.differs("Java lets anybody manage users then")
def test_users_can_be_prepared_before_enforcing_but_only_by_a_super_user(servers, sign_in):
    broker = servers.broker(servers.namesrv(), initAuthenticationUser=ROOT.as_first_user)
    nobody = broker.connect()
    nobody.create_topic("T").ok()
    assert nobody.call(LIST_USERS).code == REFUSED
    account = sign_in(broker, ROOT).add_user()
    broker.restart(authenticationEnabled=True, authenticationWhitelist="30,3005")
    user, nobody = sign_in(broker, account), broker.connect()
    user.send("T", b"with no policy, as authorization is off").ok()
    assert nobody.max_offset("T") == 1
    assert [
        nobody.send("T", b"x").code,
        nobody.call(LIST_USERS).code,
        user.call(LIST_USERS).code,
    ] == [REFUSED] * 3


@pytest.mark.differs("Java starts")
@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"authorizationEnabled": True}, "anybody could claim"),
        ({"authenticationEnabled": True}, "set initAuthenticationUser"),
        ({"initAuthenticationUser": '{"username":"a","password":hush}'}, "initAuthenticationUser"),
        ({"authenticationProvider": "com.example.Ldap"}, "plug-in"),
        ({"aclEnable": True}, "ROCKETMQ_HOME"),
    ],
)
def test_settings_that_would_not_protect_stop_the_start(servers, settings, complaint):
    log = servers.broker("127.0.0.1:1", start=False).start_refused(**settings)
    assert complaint in log
    assert "hush" not in log


@pytest.mark.differs("only Java reads its own users")
def test_a_store_with_javas_users_is_never_served_without_them(servers):
    broker = servers.broker("127.0.0.1:1", start=False)
    (broker.store / "config/users").mkdir(parents=True)
    (broker.store / "config/users/CURRENT").touch()
    assert "would serve everybody" in broker.start_refused()
    assert "rmq-admin exportUsers" in broker.start_refused(**acl_settings(ROOT))
