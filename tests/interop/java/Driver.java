import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.HexFormat;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.atomic.AtomicBoolean;
import org.apache.rocketmq.client.ClientConfig;
import org.apache.rocketmq.client.consumer.DefaultLitePullConsumer;
import org.apache.rocketmq.client.consumer.DefaultMQPullConsumer;
import org.apache.rocketmq.client.consumer.DefaultMQPushConsumer;
import org.apache.rocketmq.client.consumer.PullResult;
import org.apache.rocketmq.client.consumer.PullStatus;
import org.apache.rocketmq.client.consumer.listener.ConsumeConcurrentlyStatus;
import org.apache.rocketmq.client.consumer.listener.MessageListenerConcurrently;
import org.apache.rocketmq.client.producer.DefaultMQProducer;
import org.apache.rocketmq.client.producer.SendCallback;
import org.apache.rocketmq.client.producer.SendResult;
import org.apache.rocketmq.client.producer.SendStatus;
import org.apache.rocketmq.common.consumer.ConsumeFromWhere;
import org.apache.rocketmq.common.message.Message;
import org.apache.rocketmq.common.message.MessageExt;
import org.apache.rocketmq.common.message.MessageQueue;
import org.apache.rocketmq.remoting.RPCHook;
import org.apache.rocketmq.remoting.protocol.RemotingCommand;
import org.apache.rocketmq.remoting.protocol.SerializeType;

/** The official Java client, 4 or 5, under the commands that tests/harness/driver.py describes. */
@SuppressWarnings("deprecation")
public class Driver {
    private static final HexFormat HEX = HexFormat.of();
    private static final Map<String, DefaultMQProducer> producers = new HashMap<>();
    private static final Map<String, AutoCloseable> running = new HashMap<>();

    public static void main(String[] args) throws Exception {
        BufferedReader input = new BufferedReader(new InputStreamReader(System.in, UTF_8));
        for (String line; (line = input.readLine()) != null; ) {
            try {
                obey(line.split("\t", -1));
                say("done");
            } catch (Exception error) {
                error.printStackTrace();
                say("done", error);
            }
        }
        System.exit(0);
    }

    private static void obey(String[] w) throws Exception {
        switch (w[0]) {
            case "producer" -> startProducer(w[1], w[2], w[3]);
            case "send" -> send(producers.get(w[1]), w[2], parseMessages(w));
            case "push" -> startPushConsumer(w[1], w[2], w[3], w[4], w[5]);
            case "lite" -> startLiteConsumer(w[1], w[2], w[3], w[4], w[5]);
            case "pull" -> pullEverything(w[1], w[2], w[3], w[4], w[5]);
            case "stop" -> running.remove(w[1]).close();
            default -> throw new IllegalArgumentException("unknown command " + w[0]);
        }
    }

    private static void say(Object... words) {
        List<String> texts = Arrays.stream(words).map(String::valueOf).toList();
        System.out.println(String.join("\t", texts).replace('\n', ' '));
    }

    /** Short timers, so that a test of a restart does not wait for the 30 s defaults. */
    private static void configure(ClientConfig client, String name, String namesrv) {
        client.setNamesrvAddr(namesrv);
        client.setInstanceName(name);
        client.setPollNameServerInterval(2000);
        client.setHeartbeatBrokerInterval(2000);
    }

    private static class BinaryHeaders implements RPCHook {
        public void doBeforeRequest(String address, RemotingCommand request) {
            request.setSerializeTypeCurrentRPC(SerializeType.ROCKETMQ);
        }

        public void doAfterResponse(String address, RemotingCommand request, RemotingCommand answer) {}
    }

    private static void startProducer(String name, String namesrv, String option) throws Exception {
        boolean isCodec = option.equals("LZ4") || option.equals("ZSTD");
        System.setProperty("rocketmq.message.compressType", isCodec ? option : "ZLIB");
        RPCHook hook = option.equals("binary") ? new BinaryHeaders() : null;
        DefaultMQProducer producer = new DefaultMQProducer(name, hook);
        configure(producer, name, namesrv);
        producer.setVipChannelEnabled(option.equals("vip"));
        producer.setSendMsgTimeout(20_000);
        producer.start();
        producers.put(name, producer);
        running.put(name, producer::shutdown);
    }

    private static List<Message> parseMessages(String[] w) {
        List<Message> messages = new ArrayList<>();
        for (int i = 4; i < w.length; i += 4) {
            Message message = new Message(w[3], w[i + 1], w[i], HEX.parseHex(w[i + 3]));
            message.putUserProperty("note", w[i + 2]);
            messages.add(message);
        }
        return messages;
    }

    private static void send(DefaultMQProducer producer, String mode, List<Message> messages)
            throws Exception {
        if (mode.equals("batch")) {
            SendResult result = producer.send(messages);
            messages.forEach(message -> acknowledge(message, result));
        } else if (mode.equals("async")) {
            sendAsync(producer, messages);
        } else {
            for (Message message : messages) {
                switch (mode) {
                    case "sync" -> acknowledge(message, producer.send(message));
                    case "oneway" -> producer.sendOneway(message);
                    case "insist" -> insist(producer, message);
                    default -> throw new IllegalArgumentException("unknown mode " + mode);
                }
            }
        }
    }

    private static boolean acknowledge(Message message, SendResult result) {
        boolean isStored = result.getSendStatus() == SendStatus.SEND_OK;
        say(isStored ? "acked" : "failed", message.getKeys(), result.getQueueOffset());
        return isStored;
    }

    private static void sendAsync(DefaultMQProducer producer, List<Message> messages) throws Exception {
        CountDownLatch pending = new CountDownLatch(messages.size());
        for (Message message : messages) {
            producer.send(message, new SendCallback() {
                public void onSuccess(SendResult result) {
                    acknowledge(message, result);
                    pending.countDown();
                }

                public void onException(Throwable error) {
                    say("failed", message.getKeys(), error);
                    pending.countDown();
                }
            });
        }
        pending.await();
    }

    private static void insist(DefaultMQProducer producer, Message message) throws Exception {
        for (int attempt = 0; attempt < 600; attempt++) {
            try {
                if (acknowledge(message, producer.send(message))) {
                    return;
                }
            } catch (Exception error) {
                say("failed", message.getKeys(), error);
            }
            Thread.sleep(250);
        }
        throw new IllegalStateException("gave up on " + message.getKeys());
    }

    private static void report(String consumer, List<MessageExt> messages) {
        for (MessageExt m : messages) {
            say("received", consumer, m.getKeys(), m.getTags(), m.getUserProperty("note"),
                    HEX.formatHex(m.getBody()));
        }
    }

    private static void startPushConsumer(
            String name, String namesrv, String group, String topic, String tags) throws Exception {
        DefaultMQPushConsumer consumer = new DefaultMQPushConsumer(group);
        configure(consumer, name, namesrv);
        consumer.setConsumeFromWhere(ConsumeFromWhere.CONSUME_FROM_FIRST_OFFSET);
        consumer.setConsumeThreadMin(2);
        consumer.setAwaitTerminationMillisWhenShutdown(10_000);
        consumer.subscribe(topic, tags);
        consumer.registerMessageListener((MessageListenerConcurrently) (messages, context) -> {
            report(name, messages);
            return ConsumeConcurrentlyStatus.CONSUME_SUCCESS;
        });
        consumer.start();
        running.put(name, consumer::shutdown);
    }

    private static void startLiteConsumer(
            String name, String namesrv, String group, String topic, String tags) throws Exception {
        DefaultLitePullConsumer consumer = new DefaultLitePullConsumer(group);
        configure(consumer, name, namesrv);
        consumer.setConsumeFromWhere(ConsumeFromWhere.CONSUME_FROM_FIRST_OFFSET);
        consumer.subscribe(topic, tags);
        consumer.start();
        AtomicBoolean isStopping = new AtomicBoolean();
        Thread poller = new Thread(() -> {
            while (!isStopping.get()) {
                report(name, consumer.poll(100));
            }
        });
        poller.start();
        running.put(name, () -> {
            isStopping.set(true);
            poller.join();
            consumer.commitSync();
            consumer.shutdown();
        });
    }

    private static void pullEverything(
            String name, String namesrv, String group, String topic, String tags) throws Exception {
        DefaultMQPullConsumer consumer = new DefaultMQPullConsumer(group);
        configure(consumer, name, namesrv);
        consumer.start();
        try {
            for (MessageQueue queue : consumer.fetchSubscribeMessageQueues(topic)) {
                long offset = consumer.minOffset(queue);
                long end = consumer.maxOffset(queue);
                while (offset < end) {
                    PullResult result = consumer.pull(queue, tags, offset, 32);
                    if (result.getPullStatus() == PullStatus.FOUND) {
                        report(name, result.getMsgFoundList());
                    }
                    offset = result.getNextBeginOffset();
                }
            }
        } finally {
            consumer.shutdown();
        }
    }
}
