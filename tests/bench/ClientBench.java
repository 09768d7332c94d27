// The official client's rate and peak memory, for scripts/bench. It takes the arguments of client.c, does the same
// work and prints the same line.

import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Locale;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.rocketmq.client.consumer.DefaultMQPushConsumer;
import org.apache.rocketmq.client.consumer.listener.ConsumeConcurrentlyStatus;
import org.apache.rocketmq.client.consumer.listener.MessageListenerConcurrently;
import org.apache.rocketmq.client.producer.DefaultMQProducer;
import org.apache.rocketmq.client.producer.SendCallback;
import org.apache.rocketmq.client.producer.SendResult;
import org.apache.rocketmq.client.producer.SendStatus;
import org.apache.rocketmq.common.consumer.ConsumeFromWhere;
import org.apache.rocketmq.common.message.Message;

public class ClientBench {
    static final int IN_FLIGHT = 1024;
    static final int STALL_LIMIT_S = 60;
    static final AtomicLong done = new AtomicLong();
    static final AtomicLong failed = new AtomicLong();
    static final CountDownLatch finished = new CountDownLatch(1);
    static long count, warmUp;
    static volatile long startNs, endNs;

    static void countOne() {
        long now = done.incrementAndGet();
        if (now == warmUp) {
            startNs = System.nanoTime();
        }
        if (now == count) {
            endNs = System.nanoTime();
            finished.countDown();
        }
    }

    static void awaitAll() throws InterruptedException {
        for (long seen = 0; !finished.await(STALL_LIMIT_S, TimeUnit.SECONDS); seen = done.get()) {
            if (done.get() == seen) {
                System.err.println("ClientBench: only " + seen + " of " + count + " messages came");
                System.exit(1);
            }
        }
    }

    static void send(String namesrv, String topic, int bodyBytes) throws Exception {
        byte[] body = new byte[bodyBytes];
        for (int i = 0; i < bodyBytes; i++) {
            body[i] = (byte) ('a' + i % 26);
        }
        DefaultMQProducer producer = new DefaultMQProducer("client_bench");
        producer.setNamesrvAddr(namesrv);
        producer.setSendMsgTimeout(30000);
        producer.setMqClientApiTimeout(30000);
        producer.start();
        // Otherwise the first thousand sends all look for the route at once, and some fail.
        producer.send(new Message(topic, body));
        countOne();
        Semaphore room = new Semaphore(IN_FLIGHT);
        SendCallback callback = new SendCallback() {
            public void onSuccess(SendResult result) {
                end(result.getSendStatus() == SendStatus.SEND_OK ? null : result);
            }

            public void onException(Throwable failure) {
                end(failure);
            }

            void end(Object failure) {
                if (failure != null && failed.getAndIncrement() == 0) {
                    System.err.println("ClientBench: " + failure);
                }
                room.release();
                countOne();
            }
        };
        for (long i = 1; i < count; i++) {
            room.acquire();
            producer.send(new Message(topic, body), callback);
        }
        awaitAll();
        producer.shutdown();
    }

    static void consume(String namesrv, String topic, String group) throws Exception {
        DefaultMQPushConsumer consumer = new DefaultMQPushConsumer(group);
        consumer.setNamesrvAddr(namesrv);
        consumer.setConsumeFromWhere(ConsumeFromWhere.CONSUME_FROM_FIRST_OFFSET);
        consumer.subscribe(topic, "*");
        consumer.registerMessageListener((MessageListenerConcurrently) (messages, context) -> {
            messages.forEach(message -> countOne());
            return ConsumeConcurrentlyStatus.CONSUME_SUCCESS;
        });
        consumer.start();
        awaitAll();
        consumer.shutdown();
    }

    static long peakRssKib() throws Exception {
        for (String line : Files.readAllLines(Path.of("/proc/self/status"))) {
            if (line.startsWith("VmHWM:")) {
                return Long.parseLong(line.replaceAll("\\D", ""));
            }
        }
        return 0;
    }

    public static void main(String[] args) throws Exception {
        if (args.length != 5 || !args[0].matches("send|consume") || (count = Long.parseLong(args[3])) < 5) {
            System.err.println(
                "usage: ClientBench send NAMESRV TOPIC COUNT BODY_BYTES | consume NAMESRV TOPIC COUNT GROUP");
            System.exit(2);
        }
        warmUp = count / 5;
        if (args[0].equals("send")) {
            send(args[1], args[2], Integer.parseInt(args[4]));
        } else {
            consume(args[1], args[2], args[4]);
        }
        double seconds = (endNs - startNs + 1) / 1e9;
        System.out.printf(Locale.ROOT,
            "{\"messages\":%d,\"seconds\":%.3f,\"rate\":%.0f,\"failed\":%d,\"peak_rss_kib\":%d}%n",
            count - warmUp, seconds, (count - warmUp) / seconds, failed.get(), peakRssKib());
        System.exit(failed.get() > 0 ? 1 : 0);
    }
}
