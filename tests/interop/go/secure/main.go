// Sends a message with credentials and consumes it, with the arguments and the output of Secure.java.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	rocketmq "github.com/apache/rocketmq-client-go/v2"
	"github.com/apache/rocketmq-client-go/v2/consumer"
	"github.com/apache/rocketmq-client-go/v2/primitive"
	"github.com/apache/rocketmq-client-go/v2/producer"
)

type attempt struct {
	namesrv            []string
	useTLS             bool
	credentials        primitive.Credentials
	topic, group, body string
}

func main() {
	for number, argument := range os.Args[1:] {
		w := strings.Split(argument, ",")
		a := attempt{w[:1], w[1] == "tls", primitive.Credentials{AccessKey: w[2], SecretKey: w[3]}, w[4], w[5], w[6]}
		err := a.send(fmt.Sprint("producer", number))
		if err == nil {
			err = a.consume(fmt.Sprint("consumer", number))
		}
		if err != nil {
			fmt.Println("refused", strings.ReplaceAll(err.Error(), "\n", " "))
		} else {
			fmt.Println("received", a.body)
		}
	}
}

func (a attempt) send(instance string) error {
	p, err := rocketmq.NewProducer(producer.WithNameServer(a.namesrv), producer.WithGroupName(a.group),
		producer.WithInstanceName(instance), producer.WithCredentials(a.credentials), producer.WithTls(a.useTLS),
		producer.WithSendMsgTimeout(30*time.Second))
	if err != nil {
		return err
	}
	if err := p.Start(); err != nil {
		return err
	}
	defer p.Shutdown()
	message := primitive.NewMessage(a.topic, []byte(a.body))
	message.WithProperty("note", "é\"\\订单")
	_, err = p.SendSync(context.Background(), message)
	return err
}

func (a attempt) consume(instance string) error {
	c, err := rocketmq.NewPushConsumer(consumer.WithNameServer(a.namesrv), consumer.WithGroupName(a.group),
		consumer.WithInstance(instance), consumer.WithCredentials(a.credentials), consumer.WithTls(a.useTLS),
		consumer.WithConsumeFromWhere(consumer.ConsumeFromFirstOffset))
	if err != nil {
		return err
	}
	arrived := make(chan struct{}, 16)
	err = c.Subscribe(a.topic, consumer.MessageSelector{},
		func(_ context.Context, messages ...*primitive.MessageExt) (consumer.ConsumeResult, error) {
			for _, message := range messages {
				if string(message.Body) == a.body {
					arrived <- struct{}{}
				}
			}
			return consumer.ConsumeSuccess, nil
		})
	if err == nil {
		err = c.Start()
	}
	if err != nil {
		return err
	}
	defer c.Shutdown()
	select {
	case <-arrived:
		return nil
	case <-time.After(time.Minute):
		return errors.New("the message did not arrive")
	}
}
