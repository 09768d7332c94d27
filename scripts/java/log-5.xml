<!-- RocketMQ 5 logs through its own relocated logback. Send everything to standard error. -->
<configuration>
  <appender name="stderr" class="org.apache.rocketmq.logging.ch.qos.logback.core.ConsoleAppender">
    <target>System.err</target>
    <encoder>
      <pattern>%date{ISO8601} %-5level [%logger] %message%n</pattern>
    </encoder>
  </appender>
  <root level="${rmq.log.level}">
    <appender-ref ref="stderr"/>
  </root>
</configuration>
