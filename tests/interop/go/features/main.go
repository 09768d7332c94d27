// The official Go client, under the commands that tests/harness/features.py describes.
package main

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	rocketmq "github.com/apache/rocketmq-client-go/v2"
	"github.com/apache/rocketmq-client-go/v2/consumer"
	"github.com/apache/rocketmq-client-go/v2/primitive"
	"github.com/apache/rocketmq-client-go/v2/producer"
)

var (
	background    = context.Background()
	producers     = map[string]rocketmq.Producer{}
	transactional = map[string]rocketmq.TransactionProducer{}
	stoppers      = map[string]func() error{}
)

type options map[string]string

func (o options) has(name string) bool {
	_, found := o[name]
	return found
}

func (o options) number(name string) int64 {
	value, _ := strconv.ParseInt(o[name], 10, 64)
	return value
}

func main() {
	for input := bufio.NewScanner(os.Stdin); input.Scan(); {
		words, o := strings.Split(input.Text(), "\t"), options{}
		for _, word := range words[1:] {
			name, value, _ := strings.Cut(word, "=")
			o[name] = value
		}
		if result, err := obey(words[0], o); err != nil {
			say("failed", err.Error())
		} else {
			say("done", result)
		}
	}
}

func say(words ...string) {
	fmt.Println(strings.ReplaceAll(strings.Join(words, "\t"), "\n", " "))
}

func obey(verb string, o options) (result string, err error) {
	switch verb {
	case "producer":
		err = startProducer(o)
	case "consumer":
		err = startConsumer(o)
	case "stop":
		err = stoppers[o["name"]]()
	case "send":
		_, err = producers[o["name"]].SendSync(background, message(o))
	case "transact":
		_, err = transactional[o["name"]].SendMessageInTransaction(background, message(o))
	case "request":
		var reply *primitive.Message
		if reply, err = producers[o["name"]].Request(background, 2*time.Second, message(o)); err == nil {
			result = string(reply.Body)
		}
	default:
		err = fmt.Errorf("unknown command %s", verb)
	}
	return result, err
}

func message(o options) *primitive.Message {
	m := primitive.NewMessage(o["topic"], []byte(o["body"]))
	m.WithProperty(primitive.PropertyKeys, o["key"])
	m.WithProperty("size", o["size"])
	m.WithProperty("queue", o["queue"])
	if o.has("level") {
		m.WithDelayTimeLevel(int(o.number("level")))
	}
	if o.has("due_ms") {
		m.WithDelayTimestamp(time.UnixMilli(o.number("due_ms")))
	}
	return m
}

type queueInProperty struct{}

func (queueInProperty) Select(m *primitive.Message, queues []*primitive.MessageQueue, _ string) *primitive.MessageQueue {
	id, _ := strconv.Atoi(m.GetProperty("queue"))
	return queues[id]
}

type verdictInBody struct{}

func (verdictInBody) ExecuteLocalTransaction(m *primitive.Message) primitive.LocalTransactionState {
	switch string(m.Body) {
	case "commit":
		return primitive.CommitMessageState
	case "rollback":
		return primitive.RollbackMessageState
	}
	return primitive.UnkonwnState
}

func (verdictInBody) CheckLocalTransaction(m *primitive.MessageExt) primitive.LocalTransactionState {
	if strings.HasSuffix(string(m.Body), "commit") {
		return primitive.CommitMessageState
	}
	return primitive.RollbackMessageState
}

func traceConfig(o options) *primitive.TraceConfig {
	return &primitive.TraceConfig{Access: primitive.Local, NamesrvAddrs: []string{o["namesrv"]}, GroupName: o["name"]}
}

func startProducer(o options) error {
	name := o["name"]
	settings := []producer.Option{
		producer.WithNameServer([]string{o["namesrv"]}),
		producer.WithGroupName(name),
		producer.WithInstanceName(name),
		producer.WithNamespace(o["namespace"]),
		producer.WithQueueSelector(queueInProperty{}),
		producer.WithSendMsgTimeout(10 * time.Second),
	}
	if o.has("traced") {
		settings = append(settings, producer.WithTrace(traceConfig(o)))
	}
	if o.has("transactional") {
		p, err := rocketmq.NewTransactionProducer(verdictInBody{}, settings...)
		if err != nil {
			return err
		}
		transactional[name], stoppers[name] = p, p.Shutdown
		return p.Start()
	}
	p, err := rocketmq.NewProducer(settings...)
	if err != nil {
		return err
	}
	producers[name], stoppers[name] = p, p.Shutdown
	return p.Start()
}

func consume(o options, replier rocketmq.Producer, m *primitive.MessageExt) (consumer.ConsumeResult, error) {
	say("received", o["name"], m.Topic, fmt.Sprint(m.ReconsumeTimes), string(m.Body))
	if replier != nil {
		body := append([]byte("re "), m.Body...)
		if reply, err := consumer.CreateReplyMessage(m, body); err == nil {
			reply.Body = body // CreateReplyMessage drops it.
			_, _ = replier.SendSync(background, reply)
		}
	}
	if string(m.Body) != "poison" {
		return consumer.ConsumeSuccess, nil
	}
	if o.has("orderly") {
		return consumer.SuspendCurrentQueueAMoment, nil
	}
	return consumer.ConsumeRetryLater, nil
}

func startConsumer(o options) error {
	settings := []consumer.Option{
		consumer.WithNameServer([]string{o["namesrv"]}),
		consumer.WithGroupName(o["group"]),
		consumer.WithInstance(o["name"]),
		consumer.WithNamespace(o["namespace"]),
		consumer.WithConsumeFromWhere(consumer.ConsumeFromFirstOffset),
		consumer.WithConsumerOrder(o.has("orderly")),
	}
	if o.has("retries") {
		settings = append(settings, consumer.WithMaxReconsumeTimes(int32(o.number("retries"))))
	}
	if o.has("broadcast") {
		settings = append(settings, consumer.WithConsumerModel(consumer.BroadCasting))
	}
	selector := consumer.MessageSelector{Type: consumer.TAG, Expression: "*"}
	if o.has("sql") {
		selector = consumer.MessageSelector{Type: consumer.SQL92, Expression: o["sql"]}
	}
	c, err := rocketmq.NewPushConsumer(settings...)
	if err != nil {
		return err
	}
	replier := producers[o["replier"]]
	err = c.Subscribe(o["topic"], selector, func(_ context.Context, ms ...*primitive.MessageExt) (consumer.ConsumeResult, error) {
		return consume(o, replier, ms[0])
	})
	if err != nil {
		return err
	}
	stoppers[o["name"]] = c.Shutdown
	return c.Start()
}
