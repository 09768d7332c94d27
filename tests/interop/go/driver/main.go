// The official Go client, under the commands that tests/harness/driver.py describes.
package main

import (
	"bufio"
	"context"
	"encoding/hex"
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	rocketmq "github.com/apache/rocketmq-client-go/v2"
	"github.com/apache/rocketmq-client-go/v2/consumer"
	"github.com/apache/rocketmq-client-go/v2/primitive"
	"github.com/apache/rocketmq-client-go/v2/producer"
)

var (
	background = context.Background()
	producers  = map[string]rocketmq.Producer{}
	stoppers   = map[string]func() error{}
)

type subscriber struct{ name, namesrv, group, topic, tags string }

func main() {
	input := bufio.NewScanner(os.Stdin)
	input.Buffer(nil, 64<<20)
	for input.Scan() {
		if err := obey(strings.Split(input.Text(), "\t")); err != nil {
			say("done", err.Error())
		} else {
			say("done")
		}
	}
}

func obey(w []string) error {
	switch w[0] {
	case "producer":
		return startProducer(w[1], w[2])
	case "send":
		messages, err := parseMessages(w[3], w[4:])
		if err != nil {
			return err
		}
		return send(producers[w[1]], w[2], messages)
	case "push":
		return subscriber{w[1], w[2], w[3], w[4], w[5]}.startPush()
	case "lite":
		return subscriber{w[1], w[2], w[3], w[4], w[5]}.startPolling()
	case "pull":
		return subscriber{w[1], w[2], w[3], w[4], w[5]}.pullEverything()
	case "stop":
		return stoppers[w[1]]()
	}
	return fmt.Errorf("unknown command %s", w[0])
}

func say(words ...string) {
	fmt.Println(strings.ReplaceAll(strings.Join(words, "\t"), "\n", " "))
}

func startProducer(name, namesrv string) error {
	p, err := rocketmq.NewProducer(
		producer.WithNameServer(strings.Split(namesrv, ";")),
		producer.WithGroupName(name),
		producer.WithInstanceName(name),
		producer.WithSendMsgTimeout(10*time.Second))
	if err != nil {
		return err
	}
	producers[name], stoppers[name] = p, p.Shutdown
	return p.Start()
}

func parseMessages(topic string, w []string) (messages []*primitive.Message, err error) {
	for ; len(w) > 0; w = w[4:] {
		body, err := hex.DecodeString(w[3])
		if err != nil {
			return nil, err
		}
		message := primitive.NewMessage(topic, body).WithKeys(w[:1]).WithTag(w[1])
		message.WithProperty("note", w[2])
		messages = append(messages, message)
	}
	return messages, nil
}

func send(p rocketmq.Producer, mode string, messages []*primitive.Message) (err error) {
	if mode == "batch" {
		result, err := p.SendSync(background, messages...)
		for _, message := range messages {
			acknowledge(message, result, err)
		}
		return nil
	}
	var pending sync.WaitGroup
	for _, message := range messages {
		message := message
		switch mode {
		case "sync":
			result, err := p.SendSync(background, message)
			acknowledge(message, result, err)
		case "async":
			pending.Add(1)
			err = p.SendAsync(background, func(_ context.Context, result *primitive.SendResult, err error) {
				acknowledge(message, result, err)
				pending.Done()
			}, message)
		case "oneway":
			err = p.SendOneWay(background, message)
		case "insist":
			err = insist(p, message)
		default:
			err = fmt.Errorf("unknown mode %s", mode)
		}
		if err != nil {
			return err
		}
	}
	pending.Wait()
	return nil
}

func keyOf(message *primitive.Message) string {
	return strings.TrimSpace(message.GetKeys())
}

func acknowledge(message *primitive.Message, result *primitive.SendResult, err error) bool {
	if err != nil || result.Status != primitive.SendOK {
		say("failed", keyOf(message), fmt.Sprint(result, err))
		return false
	}
	say("acked", keyOf(message), fmt.Sprint(result.QueueOffset))
	return true
}

func insist(p rocketmq.Producer, message *primitive.Message) error {
	for attempt := 0; attempt < 600; attempt++ {
		if result, err := p.SendSync(background, message); acknowledge(message, result, err) {
			return nil
		}
		time.Sleep(250 * time.Millisecond)
	}
	return fmt.Errorf("gave up on %s", keyOf(message))
}

func (s subscriber) options() []consumer.Option {
	return []consumer.Option{
		consumer.WithNameServer(strings.Split(s.namesrv, ";")),
		consumer.WithGroupName(s.group),
		consumer.WithInstance(s.name),
		consumer.WithConsumeFromWhere(consumer.ConsumeFromFirstOffset),
	}
}

func (s subscriber) selector() consumer.MessageSelector {
	return consumer.MessageSelector{Type: consumer.TAG, Expression: s.tags}
}

func (s subscriber) report(messages []*primitive.MessageExt) {
	for _, m := range messages {
		say("received", s.name, keyOf(&m.Message), m.GetTags(), m.GetProperty("note"), hex.EncodeToString(m.Body))
	}
}

func (s subscriber) startPush() error {
	c, err := rocketmq.NewPushConsumer(s.options()...)
	if err != nil {
		return err
	}
	err = c.Subscribe(s.topic, s.selector(),
		func(_ context.Context, messages ...*primitive.MessageExt) (consumer.ConsumeResult, error) {
			s.report(messages)
			return consumer.ConsumeSuccess, nil
		})
	if err != nil {
		return err
	}
	stoppers[s.name] = c.Shutdown
	return c.Start()
}

func (s subscriber) startPullConsumer() (rocketmq.PullConsumer, error) {
	c, err := rocketmq.NewPullConsumer(s.options()...)
	if err != nil {
		return nil, err
	}
	if err := c.Subscribe(s.topic, s.selector()); err != nil {
		return nil, err
	}
	return c, c.Start()
}

// startPolling is Go's counterpart of Java's lite pull consumer.
func (s subscriber) startPolling() error {
	c, err := s.startPullConsumer()
	if err != nil {
		return err
	}
	polling, cancel := context.WithCancel(background)
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		for polling.Err() == nil {
			if batch, err := c.Poll(polling, time.Second); err == nil {
				s.report(batch.GetMsgList())
				c.ACK(background, batch, consumer.ConsumeSuccess)
			}
		}
	}()
	stoppers[s.name] = func() error {
		cancel()
		<-ended
		return c.Shutdown()
	}
	return nil
}

func (s subscriber) pullEverything() error {
	c, err := s.startPullConsumer()
	if err != nil {
		return err
	}
	defer c.Shutdown()
	queues, err := c.GetTopicRouteInfo(s.topic)
	if err != nil {
		return err
	}
	for _, queue := range queues {
		// Go lets the broker hold every pull, so stop short of the one that would find nothing.
		for offset, end := int64(0), int64(1); offset < end; {
			result, err := c.PullFrom(background, queue, offset, 32)
			if err != nil {
				return err
			}
			s.report(result.GetMessageExts())
			offset, end = result.NextBeginOffset, result.MaxOffset
		}
	}
	return nil
}
