<!-- RocketMQ 4 logs through the plain logback. Send everything to standard error. -->
<configuration>
  <appender name="stderr" class="ch.qos.logback.core.ConsoleAppender">
    <target>System.err</target>
    <encoder>
      <pattern>%date{ISO8601} %-5level [%logger] %message%n</pattern>
    </encoder>
  </appender>
  <root level="${rmq.log.level}">
    <appender-ref ref="stderr"/>
  </root>
</configuration>
