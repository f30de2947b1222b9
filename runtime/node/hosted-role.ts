import type { RoleActor } from '../../actors/host/role.ts';
import type { Gauges } from '../inspector/tap/reporter.ts';

export type Step = () => Promise<void> | void;

/** A role with storage and ports of its own, as the thread that hosts it sees it. */
export interface HostedRole {
  readonly actor: RoleActor;
  /** The charts that run beside it. */
  readonly others?: readonly RoleActor[];
  readonly gauges?: Gauges;
  /** These run in order while the peer still works, ... */
  readonly draining?: readonly Step[];
  /** ... and these once no more messages are delivered. */
  readonly stopping: readonly Step[];
}
