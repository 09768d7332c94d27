import java.util.concurrent.BlockingQueue;
import java.util.concurrent.LinkedBlockingQueue;
import org.apache.rocketmq.spring.annotation.RocketMQMessageListener;
import org.apache.rocketmq.spring.annotation.RocketMQTransactionListener;
import org.apache.rocketmq.spring.autoconfigure.RocketMQAutoConfiguration;
import org.apache.rocketmq.spring.core.RocketMQListener;
import org.apache.rocketmq.spring.core.RocketMQLocalTransactionListener;
import org.apache.rocketmq.spring.core.RocketMQLocalTransactionState;
import org.apache.rocketmq.spring.core.RocketMQTemplate;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.SpringBootConfiguration;
import org.springframework.boot.autoconfigure.ImportAutoConfiguration;
import org.springframework.context.ConfigurableApplicationContext;
import org.springframework.context.annotation.Import;
import org.springframework.messaging.Message;
import org.springframework.messaging.support.MessageBuilder;

/** A Spring Boot application that sends, runs transactions and listens. It ends once it has heard four orders. */
@SpringBootConfiguration
@ImportAutoConfiguration(RocketMQAutoConfiguration.class)
@Import({Shop.Warehouse.class, Shop.Payments.class})
public class Shop {
    private static final BlockingQueue<String> heard = new LinkedBlockingQueue<>();

    public static class Order {
        public String item;
    }

    @RocketMQMessageListener(topic = "${shop.topic}", consumerGroup = "${shop.group}")
    public static class Warehouse implements RocketMQListener<Order> {
        public void onMessage(Order order) {
            heard.add(order.item);
        }
    }

    @RocketMQTransactionListener
    public static class Payments implements RocketMQLocalTransactionListener {
        public RocketMQLocalTransactionState executeLocalTransaction(Message message, Object state) {
            return (RocketMQLocalTransactionState) state;
        }

        public RocketMQLocalTransactionState checkLocalTransaction(Message message) {
            boolean isPaid = !new String((byte[]) message.getPayload()).contains("declined");
            return isPaid ? RocketMQLocalTransactionState.COMMIT : RocketMQLocalTransactionState.ROLLBACK;
        }
    }

    private static Message<Order> order(String item) {
        Order order = new Order();
        order.item = item;
        return MessageBuilder.withPayload(order).build();
    }

    public static void main(String[] args) throws InterruptedException {
        ConfigurableApplicationContext context = SpringApplication.run(Shop.class, args);
        RocketMQTemplate template = context.getBean(RocketMQTemplate.class);
        String topic = context.getEnvironment().getRequiredProperty("shop.topic");
        template.syncSend(topic + ":new", order("plain"));
        template.syncSendDelayTimeMills(topic, order("timed"), 500);
        template.sendMessageInTransaction(topic, order("paid"), RocketMQLocalTransactionState.COMMIT);
        template.sendMessageInTransaction(topic, order("declined"), RocketMQLocalTransactionState.ROLLBACK);
        template.sendMessageInTransaction(topic, order("checked"), RocketMQLocalTransactionState.UNKNOWN);
        for (int i = 0; i < 4; i++) {
            System.out.println("heard " + heard.take());
        }
        System.exit(SpringApplication.exit(context));
    }
}
