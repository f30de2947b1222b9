/** gRPC's health service. As in etcd it knows only the empty name, and needs no quorum. */
import { serializableRead } from '../../probes.ts';
import type { Call, Handler, Method } from '../calls/call.ts';
import { method, unary } from '../calls/method.ts';
import { CODE, EtcdError } from '../errors.ts';
import type { Enum, Message } from '../schema.ts';

type HealthCall = Call<Message<'HealthCheckResponse'>>;

const MESSAGES = ['HealthCheckRequest', 'HealthCheckResponse'] as const;

export const HEALTH_METHODS: readonly Method[] = [
  unary('Health/Check', [], MESSAGES, async ({ service }, call) => {
    if (service) throw new EtcdError(CODE.notFound, 'unknown service');
    call.reply({ status: await statusOf(call) });
  }),
  { ...method('download', 'Health/Watch', [], MESSAGES, watch), waits: true },
];

async function statusOf({ access }: HealthCall): Promise<Enum<'ServingStatus'>> {
  return (await serializableRead(access.service)) ? 'NOT_SERVING' : 'SERVING';
}

/** Every sweep of the calls resumes it, so it needs no timer of its own. */
function watch(call: HealthCall): Handler<Message<'HealthCheckRequest'>> {
  let isKnown = false;
  let sent: Enum<'ServingStatus'> | undefined;
  async function tell(): Promise<void> {
    const status = await statusOf(call);
    if (status === sent || (sent && !call.hasRoom)) return;
    sent = status;
    call.send({ status });
  }
  return {
    receive({ service }) {
      isKnown = !service;
      return isKnown ? tell() : call.send({ status: 'SERVICE_UNKNOWN' });
    },
    resume() {
      if (isKnown) tell().catch((error) => call.fail(error));
    },
  };
}
