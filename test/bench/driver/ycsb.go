// YCSB workload A, on the keys and values of runtime/bench/workload.ts.
package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand"
	"net"
	"strings"
	"time"
)

const skew = 0.99

var (
	value         = strings.Repeat("v", 500)
	errWrongValue = errors.New("a wrong value")
)

func keyAt(rank int) string {
	return fmt.Sprintf("quorate-bench/%09d", rank*61_803_399%999_999_937)
}

// chooser gives each client a source of keys with YCSB's Zipfian distribution (Gray and others),
// half of them to be written.
func chooser(keys int) func(id int) func() (key string, isWrite bool) {
	total := 0.0
	for rank := 1; rank <= keys; rank++ {
		total += math.Pow(float64(rank), -skew)
	}
	firstTwo := 1 + math.Pow(2, -skew)
	eta := (1 - math.Pow(2/float64(keys), 1-skew)) / (1 - firstTwo/total)
	rankOf := func(uniform float64) int {
		if weight := uniform * total; weight < firstTwo {
			return int(weight)
		}
		return int(float64(keys)*math.Pow(eta*uniform-eta+1, 1/(1-skew))) % keys
	}
	return func(id int) func() (string, bool) {
		random := rand.New(rand.NewSource(time.Now().UnixNano() + int64(id)))
		return func() (string, bool) { return keyAt(rankOf(random.Float64())), random.Int63()&1 == 0 }
	}
}

func ycsbByGrpc(r *run) func(int) request {
	client, choose := r.connect(), chooser(r.keys)
	_, err := client.Get(r.setUp, keyAt(0))
	check("read a key", err)
	return func(id int) request {
		next := choose(id)
		return func(ctx context.Context) error {
			key, isWrite := next()
			if isWrite {
				_, err := client.Put(ctx, key, value)
				return err
			}
			found, err := client.Get(ctx, key)
			if err == nil && (len(found.Kvs) == 0 || string(found.Kvs[0].Value) != value) {
				return errWrongValue
			}
			return err
		}
	}
}

// Each client has a connection of its own, as in the paper.
func ycsbByLine(r *run) func(int) request {
	choose := chooser(r.keys)
	return func(id int) request {
		next := choose(id)
		socket, err := net.DialTimeout("tcp", r.endpoint, requestTimeout)
		check("connect", err)
		replies := bufio.NewReader(socket)
		var line []byte
		var deadline time.Time
		return func(ctx context.Context) error {
			if latest, _ := ctx.Deadline(); latest != deadline {
				deadline = latest
				socket.SetDeadline(deadline)
			}
			key, isWrite := next()
			expected := value
			if isWrite {
				line, expected = fmt.Append(line[:0], "put ", key, " ", value, "\n"), ""
			} else {
				line = fmt.Append(line[:0], "get ", key, "\n")
			}
			if _, err := socket.Write(line); err != nil {
				return err
			}
			reply, err := replies.ReadSlice('\n')
			if err == nil && string(reply[:len(reply)-1]) != expected {
				return fmt.Errorf("the reply %.80q", reply)
			}
			return err
		}
	}
}
