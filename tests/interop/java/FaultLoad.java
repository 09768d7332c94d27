import static java.nio.charset.StandardCharsets.UTF_8;

import java.util.Arrays;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.rocketmq.client.ClientConfig;
import org.apache.rocketmq.client.consumer.DefaultMQPushConsumer;
import org.apache.rocketmq.client.consumer.listener.ConsumeConcurrentlyStatus;
import org.apache.rocketmq.client.consumer.listener.MessageListenerConcurrently;
import org.apache.rocketmq.client.exception.MQBrokerException;
import org.apache.rocketmq.client.producer.DefaultMQProducer;
import org.apache.rocketmq.client.producer.LocalTransactionState;
import org.apache.rocketmq.client.producer.SendResult;
import org.apache.rocketmq.client.producer.TransactionListener;
import org.apache.rocketmq.client.producer.TransactionMQProducer;
import org.apache.rocketmq.common.consumer.ConsumeFromWhere;
import org.apache.rocketmq.common.message.Message;
import org.apache.rocketmq.common.message.MessageExt;
import org.apache.rocketmq.remoting.exception.RemotingConnectException;

/**
 * Sends and consumes for scripts/faults, and reports each outcome as tests/faults/history.py reads it.
 * Arguments: NAMESRV TOPIC. A line of input ends the sending, and the end of input the program.
 */
public class FaultLoad implements TransactionListener {
    private static final int SENDERS = 8, PAUSE_MS = 60;
    private static final AtomicLong counter = new AtomicLong();
    private static volatile boolean isSending = true;

    public static void main(String[] args) throws Exception {
        Thread.currentThread().setUncaughtExceptionHandler((thread, error) -> {
            error.printStackTrace();
            System.exit(1);
        });
        warmUp(args[0], args[1]);
        TransactionMQProducer producer = new TransactionMQProducer("fault_producers");
        configure(producer, args[0]);
        producer.setTransactionListener(new FaultLoad());
        producer.setRetryTimesWhenSendFailed(0); // One attempt, one outcome.
        producer.setSendMsgTimeout(1000);
        producer.start();
        startConsumer(args[0], args[1]);

        Thread[] senders = new Thread[SENDERS];
        Arrays.setAll(senders, i -> new Thread(() -> keepSending(producer, args[1])));
        Arrays.stream(senders).forEach(Thread::start);
        System.in.read();
        isSending = false;
        for (Thread sender : senders) sender.join();
        System.out.println("sending has ended");
        System.in.readAllBytes();
        System.exit(0);
    }

    /** Loads the client's classes, which takes longer than the timeouts below allow. */
    private static void warmUp(String namesrv, String topic) throws Exception {
        DefaultMQProducer producer = new DefaultMQProducer("fault_warm_up");
        producer.setNamesrvAddr(namesrv);
        producer.setMqClientApiTimeout(60_000);
        producer.start();
        producer.fetchPublishMessageQueues(topic);
        producer.shutdown();
    }

    /**
     * A client learns of a new master only when it polls a name server, by default every 30 s. The same thread sends
     * heartbeats, so the timeout is short too.
     */
    private static void configure(ClientConfig client, String namesrv) {
        client.setNamesrvAddr(namesrv);
        client.setPollNameServerInterval(500);
        client.setHeartbeatBrokerInterval(1000);
        client.setMqClientApiTimeout(1000);
    }

    private static void startConsumer(String namesrv, String topic) throws Exception {
        DefaultMQPushConsumer consumer = new DefaultMQPushConsumer("fault_consumers");
        configure(consumer, namesrv);
        consumer.setConsumeFromWhere(ConsumeFromWhere.CONSUME_FROM_FIRST_OFFSET);
        consumer.setConsumeThreadMin(2);
        consumer.subscribe(topic, "*");
        consumer.registerMessageListener((MessageListenerConcurrently) (messages, context) -> {
            for (MessageExt message : messages)
                say("received", bodyOf(message), message.getQueueId(), message.getQueueOffset());
            return ConsumeConcurrentlyStatus.CONSUME_SUCCESS;
        });
        consumer.start();
    }

    private static void keepSending(TransactionMQProducer producer, String topic) {
        while (isSending) {
            long number = counter.incrementAndGet();
            String kind = switch ((int) (number % 25)) {
                case 1, 2 -> "timer";
                case 3 -> "commit";
                case 4 -> "commitWhenAsked";
                case 5 -> "rollback";
                default -> "plain";
            };
            send(producer, kind, new Message(topic, (kind + "-" + number).getBytes(UTF_8)));
            try {
                Thread.sleep(PAUSE_MS);
            } catch (InterruptedException error) {
                return;
            }
        }
    }

    private static void send(TransactionMQProducer producer, String kind, Message message) {
        if (kind.equals("timer")) message.setDelayTimeMs(3000);
        long begin = System.nanoTime();
        try {
            boolean isTransaction = kind.startsWith("commit") || kind.equals("rollback");
            SendResult result =
                    isTransaction ? producer.sendMessageInTransaction(message, null) : producer.send(message);
            // Any result counts, whatever its status, since that is how applications treat it.
            int queue = result.getMessageQueue().getQueueId();
            say("acknowledged", bodyOf(message), queue, result.getQueueOffset(), begin, System.nanoTime());
        } catch (Exception error) {
            say(wasRefused(error) ? "refused" : "unknown", bodyOf(message));
        }
    }

    private static boolean wasRefused(Throwable error) {
        if (error instanceof MQBrokerException refusal)
            return refusal.getErrorMessage().contains("only the master takes writes");
        return error instanceof RemotingConnectException || (error.getCause() != null && wasRefused(error.getCause()));
    }

    public LocalTransactionState executeLocalTransaction(Message message, Object argument) {
        return bodyOf(message).startsWith("commitWhenAsked") ? LocalTransactionState.UNKNOW : verdictOn(message);
    }

    public LocalTransactionState checkLocalTransaction(MessageExt message) {
        return verdictOn(message);
    }

    private static LocalTransactionState verdictOn(Message message) {
        boolean commits = bodyOf(message).startsWith("commit");
        return commits ? LocalTransactionState.COMMIT_MESSAGE : LocalTransactionState.ROLLBACK_MESSAGE;
    }

    private static String bodyOf(Message message) {
        return new String(message.getBody(), UTF_8);
    }

    private static void say(Object... words) {
        System.out.println(String.join("\t", Arrays.stream(words).map(String::valueOf).toList()));
    }
}
