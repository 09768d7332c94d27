// Prints what the official strategies allocate, for each line "STRATEGY LIST MEMBERS BROKER:QUEUES,...":
// the queues of each member in turn, as "broker:id" with commas, with a space after each member.

import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Set;
import org.apache.rocketmq.client.consumer.AllocateMessageQueueStrategy;
import org.apache.rocketmq.client.consumer.rebalance.AllocateMessageQueueAveragely;
import org.apache.rocketmq.client.consumer.rebalance.AllocateMessageQueueAveragelyByCircle;
import org.apache.rocketmq.client.consumer.rebalance.AllocateMessageQueueByConfig;
import org.apache.rocketmq.client.consumer.rebalance.AllocateMessageQueueByMachineRoom;
import org.apache.rocketmq.common.message.MessageQueue;

public class Allocations {
    static AllocateMessageQueueStrategy strategy(String name, String list) {
        if (name.equals("MACHINE_ROOM")) {
            AllocateMessageQueueByMachineRoom byRoom = new AllocateMessageQueueByMachineRoom();
            byRoom.setConsumeridcs(Set.of(list.split(",")));
            return byRoom;
        }
        if (name.equals("CONFIG")) {
            List<MessageQueue> queues = new ArrayList<>();
            for (String item : list.split(",")) {
                String[] parts = item.split(":");
                queues.add(new MessageQueue(parts[0], parts[1], Integer.parseInt(parts[2])));
            }
            AllocateMessageQueueByConfig byConfig = new AllocateMessageQueueByConfig();
            byConfig.setMessageQueueList(queues);
            return byConfig;
        }
        return name.equals("AVG") ? new AllocateMessageQueueAveragely() : new AllocateMessageQueueAveragelyByCircle();
    }

    public static void main(String[] args) throws Exception {
        BufferedReader input = new BufferedReader(new InputStreamReader(System.in));
        for (String line; (line = input.readLine()) != null; System.out.println()) {
            String[] words = line.split(" ");
            List<String> members = new ArrayList<>();
            for (int i = 0; i < Integer.parseInt(words[2]); i++) {
                members.add("member" + i);
            }
            List<MessageQueue> queues = new ArrayList<>();
            for (String broker : words[3].split(",")) {
                String[] parts = broker.split(":");
                for (int id = 0; id < Integer.parseInt(parts[1]); id++) {
                    queues.add(new MessageQueue("T", parts[0], id));
                }
            }
            Collections.sort(queues);
            for (String member : members) {
                strategy(words[0], words[1]).allocate("group", member, queues, members).stream().sorted()
                    .forEach(queue -> System.out.print(queue.getBrokerName() + ":" + queue.getQueueId() + ","));
                System.out.print(" ");
            }
        }
    }
}
