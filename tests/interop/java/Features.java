import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.apache.rocketmq.client.ClientConfig;
import org.apache.rocketmq.client.consumer.DefaultMQPushConsumer;
import org.apache.rocketmq.client.consumer.MessageSelector;
import org.apache.rocketmq.client.consumer.listener.ConsumeConcurrentlyStatus;
import org.apache.rocketmq.client.consumer.listener.ConsumeOrderlyStatus;
import org.apache.rocketmq.client.consumer.listener.MessageListenerConcurrently;
import org.apache.rocketmq.client.consumer.listener.MessageListenerOrderly;
import org.apache.rocketmq.client.producer.DefaultMQProducer;
import org.apache.rocketmq.client.producer.LocalTransactionState;
import org.apache.rocketmq.client.producer.SendResult;
import org.apache.rocketmq.client.producer.TransactionListener;
import org.apache.rocketmq.client.producer.TransactionMQProducer;
import org.apache.rocketmq.client.utils.MessageUtil;
import org.apache.rocketmq.common.consumer.ConsumeFromWhere;
import org.apache.rocketmq.common.message.Message;
import org.apache.rocketmq.common.message.MessageExt;

/** The official Java client, 4 or 5, under the commands that tests/harness/features.py describes. */
@SuppressWarnings("deprecation")
public class Features {
    private static final Map<String, DefaultMQProducer> producers = new HashMap<>();
    private static final Map<String, AutoCloseable> running = new HashMap<>();

    public static void main(String[] args) throws Exception {
        BufferedReader input = new BufferedReader(new InputStreamReader(System.in, UTF_8));
        for (String line; (line = input.readLine()) != null; ) {
            String[] words = line.split("\t");
            Map<String, String> options = new HashMap<>();
            Arrays.stream(words).skip(1).map(w -> w.split("=", 2)).forEach(p -> options.put(p[0], p[1]));
            try {
                say("done", obey(words[0], options));
            } catch (Exception error) {
                error.printStackTrace();
                say("failed", error);
            }
        }
        System.exit(0);
    }

    private static void say(Object... words) {
        List<String> texts = Arrays.stream(words).map(String::valueOf).toList();
        System.out.println(String.join("\t", texts).replace('\n', ' '));
    }

    private static String text(Message message) {
        return new String(message.getBody(), UTF_8);
    }

    private static Object obey(String verb, Map<String, String> o) throws Exception {
        DefaultMQProducer producer = producers.get(o.get("name"));
        switch (verb) {
            case "producer" -> startProducer(o);
            case "consumer" -> startConsumer(o);
            case "stop" -> running.remove(o.get("name")).close();
            case "transact" -> producer.sendMessageInTransaction(message(o), null);
            case "send" -> {
                return send(producer, o);
            }
            case "request" -> {
                return text(producer.request(message(o), 10_000));
            }
            case "find" -> {
                return find(producer, o);
            }
            default -> throw new IllegalArgumentException("unknown command " + verb);
        }
        return "";
    }

    private static void configure(ClientConfig client, Map<String, String> o) {
        client.setNamesrvAddr(o.get("namesrv"));
        client.setInstanceName(o.get("name"));
        client.setPollNameServerInterval(1000);
        client.setHeartbeatBrokerInterval(1000);
    }

    private static class VerdictInBody implements TransactionListener {
        public LocalTransactionState executeLocalTransaction(Message message, Object argument) {
            return switch (text(message)) {
                case "commit" -> LocalTransactionState.COMMIT_MESSAGE;
                case "rollback" -> LocalTransactionState.ROLLBACK_MESSAGE;
                default -> LocalTransactionState.UNKNOW;
            };
        }

        public LocalTransactionState checkLocalTransaction(MessageExt message) {
            boolean commits = text(message).endsWith("commit");
            return commits ? LocalTransactionState.COMMIT_MESSAGE : LocalTransactionState.ROLLBACK_MESSAGE;
        }
    }

    private static void startProducer(Map<String, String> o) throws Exception {
        String name = o.get("name");
        DefaultMQProducer producer;
        if (o.containsKey("transactional")) {
            TransactionMQProducer transactional = new TransactionMQProducer(name);
            transactional.setTransactionListener(new VerdictInBody());
            producer = transactional;
        } else if (o.containsKey("traced")) {
            producer = new DefaultMQProducer(name, true, null);
        } else {
            producer = new DefaultMQProducer(name);
            producer.setNamespace(o.get("namespace"));
        }
        configure(producer, o);
        producer.setSendMsgTimeout(20_000);
        producer.start();
        producers.put(name, producer);
        running.put(name, producer::shutdown);
    }

    private static Message message(Map<String, String> o) {
        Message message = new Message(o.get("topic"), "", o.get("key"), o.get("body").getBytes(UTF_8));
        if (o.containsKey("level")) {
            message.setDelayTimeLevel(Integer.parseInt(o.get("level")));
        }
        if (o.containsKey("size")) {
            message.putUserProperty("size", o.get("size"));
        }
        return message;
    }

    /** Timers and recalls go by reflection, since this file must also compile with client 4. */
    private static String send(DefaultMQProducer producer, Map<String, String> o) throws Exception {
        Message message = message(o);
        if (o.containsKey("due_ms")) {
            Message.class.getMethod("setDeliverTimeMs", long.class).invoke(message, Long.valueOf(o.get("due_ms")));
        }
        SendResult result = o.containsKey("queue")
                ? producer.send(message, (queues, m, id) -> queues.get((int) id), Integer.valueOf(o.get("queue")))
                : producer.send(message);
        if (o.containsKey("recalled")) {
            Object handle = SendResult.class.getMethod("getRecallHandle").invoke(result);
            DefaultMQProducer.class.getMethod("recallMessage", String.class, String.class)
                    .invoke(producer, o.get("topic"), handle);
        }
        return result.getMsgId() + " " + result.getOffsetMsgId();
    }

    private static String find(DefaultMQProducer producer, Map<String, String> o) throws Exception {
        String topic = o.get("topic");
        if (o.containsKey("id")) {
            return text(producer.viewMessage(topic, o.get("id")));
        }
        if (o.containsKey("key")) {
            return text(producer.queryMessage(topic, o.get("key"), 8, 0, Long.MAX_VALUE).getMessageList().get(0));
        }
        var queue = producer.fetchPublishMessageQueues(topic).get(0);
        return String.valueOf(producer.searchOffset(queue, Long.parseLong(o.get("time_ms"))));
    }

    private static boolean consume(Map<String, String> o, DefaultMQProducer replier, MessageExt message) {
        say("received", o.get("name"), message.getTopic(), message.getReconsumeTimes(), text(message));
        if (replier != null) {
            try {
                replier.send(MessageUtil.createReplyMessage(message, ("re " + text(message)).getBytes(UTF_8)));
            } catch (Exception error) {
                error.printStackTrace();
            }
        }
        return !text(message).equals("poison");
    }

    private static void startConsumer(Map<String, String> o) throws Exception {
        DefaultMQPushConsumer consumer = new DefaultMQPushConsumer(o.get("group"));
        DefaultMQProducer replier = producers.get(o.get("replier"));
        configure(consumer, o);
        consumer.setNamespace(o.get("namespace"));
        consumer.setConsumeFromWhere(ConsumeFromWhere.CONSUME_FROM_FIRST_OFFSET);
        consumer.setConsumeThreadMin(2);
        consumer.setMaxReconsumeTimes(Integer.parseInt(o.getOrDefault("retries", "-1")));
        consumer.setSuspendCurrentQueueTimeMillis(50);
        consumer.setAwaitTerminationMillisWhenShutdown(10_000);
        if (o.containsKey("broadcast")) {
            // The enum's package differs between the two clients.
            Class<?> model = DefaultMQPushConsumer.class.getMethod("getMessageModel").getReturnType();
            DefaultMQPushConsumer.class.getMethod("setMessageModel", model)
                    .invoke(consumer, model.getField("BROADCASTING").get(null));
        }
        String sql = o.get("sql");
        consumer.subscribe(o.get("topic"), sql == null ? MessageSelector.byTag("*") : MessageSelector.bySql(sql));
        if (o.containsKey("orderly")) {
            consumer.registerMessageListener((MessageListenerOrderly) (messages, context) ->
                    consume(o, replier, messages.get(0))
                            ? ConsumeOrderlyStatus.SUCCESS
                            : ConsumeOrderlyStatus.SUSPEND_CURRENT_QUEUE_A_MOMENT);
        } else {
            consumer.registerMessageListener((MessageListenerConcurrently) (messages, context) ->
                    consume(o, replier, messages.get(0))
                            ? ConsumeConcurrentlyStatus.CONSUME_SUCCESS
                            : ConsumeConcurrentlyStatus.RECONSUME_LATER);
        }
        running.put(o.get("name"), consumer::shutdown);
        consumer.start();
    }
}
