// What etcd's users do beside reading and writing single keys.
package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"

	"go.etcd.io/etcd/clientv3"
	"go.etcd.io/etcd/clientv3/concurrency"
)

var workloads = map[string]workload{
	"grpc":   ycsbByGrpc,
	"line":   ycsbByLine,
	"update": guardedUpdates,
	"watch":  watchedPuts,
	"list":   listings,
	"large":  func(r *run) func(int) request { return puts(r, "large/", 100_000) },
	"lock":   lockHandovers,
	"renew":  leaseRenewals,
}

// Random, so that no compression can help.
func payload(length int) string {
	bytes := make([]byte, length)
	_, err := rand.Read(bytes)
	check("make a value", err)
	return string(bytes)
}

// Each client overwrites a key of its own.
func puts(r *run, prefix string, length int) func(int) request {
	client := r.connect()
	return func(id int) request {
		key, value := fmt.Sprintf("%s%d", prefix, id), payload(length)
		_, err := client.Put(r.setUp, key, value)
		check("write a key", err)
		return func(ctx context.Context) error {
			_, err := client.Put(ctx, key, value)
			return err
		}
	}
}

// follow returns once the watch is in place, and from then on tells of each batch of events.
func follow(r *run, client *clientv3.Client, prefix string, received func(events int), extra ...clientv3.OpOption) {
	options := append([]clientv3.OpOption{clientv3.WithPrefix(), clientv3.WithCreatedNotify()}, extra...)
	responses := client.Watch(context.Background(), prefix, options...)
	if first := <-responses; !first.Created {
		check("watch", fmt.Errorf("it was not created: %v", first.Err()))
	}
	go func() {
		for response := range responses {
			received(len(response.Events))
		}
		r.fail(errors.New("a watch has ended"))
	}()
}

// Counts the events that reach 200 watchers on 10 connections, and not the puts.
func watchedPuts(r *run) func(int) request {
	r.weight = 0
	var client *clientv3.Client
	for watcher := 0; watcher < 200; watcher++ {
		if watcher%20 == 0 {
			client = r.connect()
		}
		follow(r, client, "watch/", func(events int) { r.units.Add(int64(events)) })
	}
	return puts(r, "watch/", 200)
}

// As a Kubernetes API server writes an object: only if it is unchanged, and under a watch that
// wants the previous value too.
func guardedUpdates(r *run) func(int) request {
	follow(r, r.connect(), "update/", func(int) {}, clientv3.WithPrevKV())
	client := r.connect()
	return func(id int) request {
		key, object := fmt.Sprintf("update/%d", id), payload(4000)
		created, err := client.Put(r.setUp, key, object)
		check("write an object", err)
		known := created.Header.Revision
		return func(ctx context.Context) error {
			isUnchanged := clientv3.Compare(clientv3.ModRevision(key), "=", known)
			txn := client.Txn(ctx).If(isUnchanged).Then(clientv3.OpPut(key, object)).Else(clientv3.OpGet(key))
			outcome, err := txn.Commit()
			if err != nil {
				return err
			}
			if !outcome.Succeeded {
				// A write whose answer was lost has taken effect.
				for _, found := range outcome.Responses[0].GetResponseRange().Kvs {
					known = found.ModRevision
				}
				return errors.New("the object had changed")
			}
			known = outcome.Header.Revision
			return nil
		}
	}
}

// Counts the entries of ranges of 10 MB.
func listings(r *run) func(int) request {
	const entries, perTxn = 5000, 125
	r.weight = entries
	client := r.connect()
	present, err := client.Get(r.setUp, "list/", clientv3.WithPrefix(), clientv3.WithCountOnly())
	check("count the entries", err)
	var batch []clientv3.Op
	for entry := present.Count; entry < entries; entry++ {
		batch = append(batch, clientv3.OpPut(fmt.Sprintf("list/%04d", entry), payload(2000)))
		if len(batch) == perTxn {
			_, err := client.Txn(r.setUp).Then(batch...).Commit()
			check("write the entries", err)
			batch = nil
		}
	}
	list := func(ctx context.Context) error {
		listed, err := client.Get(ctx, "list/", clientv3.WithPrefix())
		if err == nil && len(listed.Kvs) != entries {
			return fmt.Errorf("%d entries instead of %d", len(listed.Kvs), entries)
		}
		return err
	}
	return func(int) request { return list }
}

// Every client wants the same lock, and gives it up as soon as it has it.
func lockHandovers(r *run) func(int) request {
	client := r.connect()
	return func(int) request {
		session, err := concurrency.NewSession(client, concurrency.WithLease(r.grant(client)))
		check("open a session", err)
		lock := concurrency.NewMutex(session, "lock")
		return func(ctx context.Context) error {
			if err := lock.Lock(ctx); err != nil {
				return err
			}
			return lock.Unlock(ctx)
		}
	}
}

func leaseRenewals(r *run) func(int) request {
	client := r.connect()
	return func(int) request {
		lease := r.grant(client)
		return func(ctx context.Context) error {
			_, err := client.KeepAliveOnce(ctx, lease)
			return err
		}
	}
}

// The lease is revoked afterwards, so that its expiry does not fall into another measurement.
func (r *run) grant(client *clientv3.Client) clientv3.LeaseID {
	lease, err := client.Grant(r.setUp, 60)
	check("get a lease", err)
	r.cleanups = append(r.cleanups, func() {
		ctx, cancel := context.WithTimeout(context.Background(), requestTimeout)
		defer cancel()
		// If this fails, it expires.
		client.Revoke(ctx, lease.ID)
	})
	return lease.ID
}
