"""The official C++ client, under the commands that tests/harness/features.py describes."""

import os
import sys
import traceback

from rocketmq import client, ffi

running = {}
# The wrapper's destructors shut a client down a second time, so none is ever released.
kept = []


def say(*words):
    os.write(1, "\t".join(map(str, words)).replace("\n", " ").encode() + b"\n")


def start_producer(name, namesrv):
    producer = running[name] = client.Producer(name, timeout=10_000)
    kept.append(producer)
    ffi.dll.SetProducerInstanceName(producer._handle, name.encode())
    producer.set_namesrv_addr(namesrv)
    producer.start()


def send(name, topic, body, level=None, queue=None):
    message = client.Message(topic)
    message.set_body(body)
    if level:
        message.set_delay_time_level(int(level))
    if queue:
        running[name].send_orderly(message, int(queue))
    else:
        running[name].send_sync(message)


def start_consumer(name, namesrv, group, topic, orderly=None, broadcast=None):
    def consume(message):
        say("received", name, message.topic, message.reconsume_times, message.body.decode())
        if message.body == b"poison":
            raise ValueError("the wrapper turns this into a retry")

    model = ffi.MessageModel.BROADCASTING if broadcast else ffi.MessageModel.CLUSTERING
    consumer = running[name] = client.PushConsumer(group, bool(orderly), model)
    kept.append(consumer)
    consumer.set_instance_name(name)
    consumer.set_namesrv_addr(namesrv)
    consumer.set_thread_count(2)
    consumer.subscribe(topic, consume)
    consumer.start()


COMMANDS = {
    "producer": start_producer,
    "send": send,
    "consumer": start_consumer,
    "stop": lambda name: running.pop(name).shutdown(),
}

for line in sys.stdin:
    verb, *words = line.rstrip("\n").split("\t")
    try:
        COMMANDS[verb](**dict(word.split("=", 1) for word in words))
        say("done", "")
    except Exception as error:
        traceback.print_exc()
        say("failed", repr(error))
os._exit(0)
