// The benchmarks' load driver. Its gRPC is etcd's own client, so that neither system is favoured.
// It prints "measuring" when the warm-up ends, and then one line of JSON.
package main

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"os"
	"sort"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"go.etcd.io/etcd/clientv3"
	"go.uber.org/zap"
)

const (
	requestTimeout    = 5 * time.Second
	setUpTimeout      = time.Minute
	pauseAfterFailure = 20 * time.Millisecond
)

// A request is one turn of a closed-loop client.
type request func(context.Context) error

// A workload prepares the cluster, and returns what makes each client.
type workload func(*run) (newClient func(id int) request)

type run struct {
	endpoint string
	keys     int
	// For the requests that prepare a workload.
	setUp context.Context
	// What one successful request counts for.
	weight int64
	// Requests by their weight, and whatever else the workload counts.
	units    atomic.Int64
	cleanups []func()

	mutex       sync.Mutex
	failures    int
	lastFailure string
}

type result struct {
	OpsPerSecond   float64 `json:"opsPerSecond"`
	P50Ms          float64 `json:"p50Ms"`
	P99Ms          float64 `json:"p99Ms"`
	Failures       int     `json:"failures"`
	LastFailure    string  `json:"lastFailure,omitempty"`
	GeneratorCores float64 `json:"generatorCores"`
}

func main() {
	log.SetFlags(0)
	r := &run{weight: 1}
	flag.StringVar(&r.endpoint, "endpoint", "", "the leader's HOST:PORT")
	flag.IntVar(&r.keys, "keys", 1, "how many keys have been written for YCSB-A")
	name := flag.String("workload", "", "grpc, line, update, watch, list, large, lock or renew")
	clients := flag.Int("clients", 1, "closed-loop clients")
	warmUp := flag.Duration("warm-up", 0, "how long to run before measuring")
	duration := flag.Duration("duration", time.Second, "how long to measure")
	flag.Parse()
	prepare, isKnown := workloads[*name]
	if !isKnown || r.endpoint == "" || *clients < 1 || r.keys < 1 || *duration <= 0 {
		flag.Usage()
		os.Exit(2)
	}

	var cancel func()
	r.setUp, cancel = context.WithTimeout(context.Background(), setUpTimeout)
	defer cancel()
	newClient := prepare(r)
	requests := make([]request, *clients)
	for id := range requests {
		requests[id] = newClient(id)
	}
	r.drive(requests, *warmUp)
	fmt.Println("measuring")
	check("print the result", json.NewEncoder(os.Stdout).Encode(r.measure(requests, *duration)))
	for _, cleanup := range r.cleanups {
		cleanup()
	}
}

func (r *run) measure(requests []request, duration time.Duration) result {
	r.units.Store(0)
	start, cpuBefore := time.Now(), cpuTime()
	latencies := r.drive(requests, duration)
	seconds, units := time.Since(start).Seconds(), r.units.Load()
	cores := (cpuTime() - cpuBefore).Seconds() / seconds
	sort.Slice(latencies, func(a, b int) bool { return latencies[a] < latencies[b] })
	percentileMs := func(rank int) float64 {
		if len(latencies) == 0 {
			return 0
		}
		return float64(latencies[(len(latencies)-1)*rank/100].Microseconds()) / 1000
	}
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return result{float64(units) / seconds, percentileMs(50), percentileMs(99), r.failures, r.lastFailure, cores}
}

// drive lets the requests that are under way finish, and returns the latencies of those that succeeded.
func (r *run) drive(requests []request, duration time.Duration) []time.Duration {
	end := time.Now().Add(duration)
	ctx, cancel := context.WithDeadline(context.Background(), end.Add(requestTimeout))
	defer cancel()
	finished := make(chan []time.Duration)
	for _, send := range requests {
		go func(send request) {
			var latencies []time.Duration
			for sent := time.Now(); sent.Before(end); sent = time.Now() {
				if err := send(ctx); err != nil {
					r.fail(err)
					time.Sleep(pauseAfterFailure)
					continue
				}
				latencies = append(latencies, time.Since(sent))
				r.units.Add(r.weight)
			}
			finished <- latencies
		}(send)
	}
	var all []time.Duration
	for range requests {
		all = append(all, <-finished...)
	}
	return all
}

func (r *run) fail(err error) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.failures++
	r.lastFailure = err.Error()
}

// connect opens one more gRPC connection, which any number of clients may share.
func (r *run) connect() *clientv3.Client {
	logging := zap.NewProductionConfig()
	logging.OutputPaths = nil
	client, err := clientv3.New(clientv3.Config{Endpoints: []string{r.endpoint}, LogConfig: &logging})
	check("connect", err)
	return client
}

func check(action string, err error) {
	if err != nil {
		log.Fatalf("cannot %s: %v", action, err)
	}
}

func cpuTime() time.Duration {
	var usage syscall.Rusage
	check("read the CPU time", syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
