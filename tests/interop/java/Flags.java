import org.apache.commons.cli.Option;
import org.apache.commons.cli.Options;
import org.apache.rocketmq.tools.command.MQAdminStartup;
import org.apache.rocketmq.tools.command.SubCommand;

/** Prints a line for each command of mqadmin: its name and its flags, with tabs between. */
public class Flags extends MQAdminStartup {
    public static void main(String[] args) {
        initCommand();
        for (SubCommand command : SUB_COMMANDS) {
            StringBuilder line = new StringBuilder(command.commandName());
            for (Option option : command.buildCommandlineOptions(new Options()).getOptions()) {
                line.append(option.getOpt() == null ? "\t" : "\t-" + option.getOpt() + ", ");
                line.append("--").append(option.getLongOpt().trim());
            }
            System.out.println(line);
        }
    }
}
