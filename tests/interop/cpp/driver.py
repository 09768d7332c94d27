"""The official C++ client, under the commands that tests/harness/driver.py describes."""

import os
import sys
import time
import traceback

from rocketmq import client, ffi

running = {}
# The wrapper's destructors shut a client down a second time, so none is ever released.
kept = []


def say(*words):
    texts = (word.decode() if isinstance(word, bytes) else str(word) for word in words)
    os.write(1, "\t".join(texts).replace("\n", " ").encode() + b"\n")


def start_producer(name, namesrv, _option):
    producer = running[name] = client.Producer(name, timeout=10_000)
    kept.append(producer)
    ffi.dll.SetProducerInstanceName(producer._handle, name.encode())
    producer.set_namesrv_addr(namesrv)
    producer.start()


def make_message(topic, key, tag, note, body):
    message = client.Message(topic)
    message.key = key
    message.set_keys(key)
    message.set_tags(tag)
    message.set_property("note", note)
    message.set_body(bytes.fromhex(body))
    return message


def acknowledge(message, result):
    is_stored = result.status == client.SendStatus.OK
    say("acked" if is_stored else "failed", message.key, result.offset)
    return is_stored


def send_async(producer, messages):
    """The wrapper's send_async frees its callback while that runs, so call the library."""
    ended = []

    def post(message):
        @ffi.SEND_SUCCESS_CALLBACK
        def on_success(pointer):
            result = pointer.contents
            acknowledge(message, client.SendResult(result.sendStatus, "", result.offset))
            ended.append(message)

        @ffi.SEND_EXCEPTION_CALLBACK
        def on_failure(error):
            say("failed", message.key, error.msg)
            ended.append(message)

        kept.extend((on_success, on_failure))
        client.ffi_check(
            ffi.dll.SendMessageAsync(producer._handle, message, on_success, on_failure)
        )

    for message in messages:
        post(message)
    while len(ended) < len(messages):
        time.sleep(0.01)


def insist(producer, message):
    for _ in range(600):
        try:
            if acknowledge(message, producer.send_sync(message)):
                return
        except Exception as error:
            say("failed", message.key, error)
        time.sleep(0.25)
    raise TimeoutError(f"gave up on {message.key}")


def send(name, mode, topic, *words):
    producer = running[name]
    messages = [make_message(topic, *words[i : i + 4]) for i in range(0, len(words), 4)]
    if mode == "batch":
        result = producer.send_batch(messages)
        for message in messages:
            acknowledge(message, result)
    elif mode == "async":
        send_async(producer, messages)
    else:
        send_one = {
            "sync": lambda message: acknowledge(message, producer.send_sync(message)),
            "oneway": producer.send_oneway,
            "insist": lambda message: insist(producer, message),
        }[mode]
        for message in messages:
            send_one(message)


def report(name, message):
    note = message.get_property("note")
    say("received", name, message.keys.strip(), message.tags, note, message.body.hex())


def start_push_consumer(name, namesrv, group, topic, tags):
    consumer = running[name] = client.PushConsumer(group)
    kept.append(consumer)
    consumer.set_instance_name(name)
    consumer.set_namesrv_addr(namesrv)
    consumer.set_thread_count(2)
    consumer.subscribe(topic, lambda message: report(name, message), tags)
    consumer.start()


def pull_everything(name, namesrv, group, topic, tags):
    consumer = client.PullConsumer(group)
    kept.append(consumer)
    consumer.offset_table = {}
    consumer.set_namesrv_addr(namesrv)
    with consumer:
        for message in consumer.pull(topic, tags):
            report(name, message)


COMMANDS = {
    "producer": start_producer,
    "send": send,
    "push": start_push_consumer,
    "pull": pull_everything,
    "stop": lambda name: running.pop(name).shutdown(),
}

for line in sys.stdin:
    verb, *arguments = line.rstrip("\n").split("\t")
    try:
        COMMANDS[verb](*arguments)
        say("done")
    except Exception as error:
        traceback.print_exc()
        say("done", repr(error))
os._exit(0)
