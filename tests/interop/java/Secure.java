import java.util.List;
import org.apache.rocketmq.acl.common.AclClientRPCHook;
import org.apache.rocketmq.acl.common.SessionCredentials;
import org.apache.rocketmq.client.consumer.DefaultLitePullConsumer;
import org.apache.rocketmq.client.exception.MQClientException;
import org.apache.rocketmq.client.producer.DefaultMQProducer;
import org.apache.rocketmq.client.producer.SendResult;
import org.apache.rocketmq.common.consumer.ConsumeFromWhere;
import org.apache.rocketmq.common.message.Message;
import org.apache.rocketmq.common.message.MessageExt;
import org.apache.rocketmq.remoting.RPCHook;

/**
 * Sends a message with credentials and consumes it. Each argument is one attempt,
 * NAMESRV,tls|plain,ACCESS_KEY,SECRET_KEY,TOPIC,GROUP,BODY, and gets one line: "received BODY" or "refused WHY".
 */
public class Secure {
    public static void main(String[] attempts) {
        for (String attempt : attempts) {
            String[] words = attempt.split(",");
            try {
                System.out.println("received " + sendAndConsume(words));
            } catch (Exception failure) {
                System.out.println(("refused " + failure + " " + failure.getCause()).replace('\n', ' '));
            }
        }
        System.exit(0);
    }

    /** A send gives a cold JVM's first handshake 3 s, and then takes the default topic's queues for the route. */
    private static void waitForRoute(DefaultMQProducer producer, String topic) throws MQClientException {
        for (int triesLeft = 10; ; triesLeft--) {
            try {
                producer.fetchPublishMessageQueues(topic);
                return;
            } catch (MQClientException failure) {
                if (triesLeft == 0) {
                    throw failure;
                }
            }
        }
    }

    private static String sendAndConsume(String[] words) throws Exception {
        String namesrv = words[0], topic = words[4], group = words[5], body = words[6];
        boolean useTls = words[1].equals("tls");
        RPCHook hook = new AclClientRPCHook(new SessionCredentials(words[2], words[3]));

        DefaultMQProducer producer = new DefaultMQProducer(group, hook);
        producer.setNamesrvAddr(namesrv);
        producer.setUseTLS(useTls);
        producer.setSendMsgTimeout(30000);
        producer.setMqClientApiTimeout(30000);
        producer.start();
        SendResult sent;
        try {
            waitForRoute(producer, topic);
            Message message = new Message(topic, body.getBytes("UTF-8"));
            message.putUserProperty("note", "é\"\\订单");
            sent = producer.send(message);
        } finally {
            producer.shutdown();
        }

        DefaultLitePullConsumer consumer = new DefaultLitePullConsumer(group, hook);
        consumer.setNamesrvAddr(namesrv);
        consumer.setUseTLS(useTls);
        consumer.setMqClientApiTimeout(30000);
        consumer.setConsumeFromWhere(ConsumeFromWhere.CONSUME_FROM_FIRST_OFFSET);
        consumer.subscribe(topic, "*");
        consumer.start();
        try {
            for (List<MessageExt> batch; !(batch = consumer.poll(60000)).isEmpty(); ) {
                for (MessageExt message : batch) {
                    if (message.getMsgId().equals(sent.getMsgId())) {
                        return new String(message.getBody(), "UTF-8");
                    }
                }
            }
            throw new IllegalStateException("the message did not arrive");
        } finally {
            consumer.shutdown();
        }
    }
}
