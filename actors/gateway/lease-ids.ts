/**
 * Chooses the id of each lease that is granted through this peer. An id from the replicated state
 * would come round again after a restore or in a cluster founded anew, and its old holder would
 * then renew a stranger's lease. The id travels in the command, so every release honours it.
 */
import { isSigned } from '../../machines/state/auth/caller.ts';

/** Above the ids that the machine chooses, and with room to count up among the safe integers. */
const LOWEST_START = 2 ** 52 + 2 ** 48;
const STARTS = 2 ** 52 - 2 ** 49;

interface Body {
  readonly op?: unknown;
  readonly id?: unknown;
  readonly commands?: unknown;
}

export class LeaseIds {
  #next: number;

  /** `random` is in [0, 1). Counting from it repeats far later than drawing each id would. */
  constructor(random: number) {
    this.#next = LOWEST_START + Math.floor(random * STARTS);
  }

  /** The request, with an id in each grant that had none. */
  fill(request: unknown): unknown {
    if (!isSigned(request)) return this.#fillUnsigned(request);
    const filled = this.#fillUnsigned(request.request);
    return filled === request.request ? request : { ...request, request: filled };
  }

  /** An envelope that is sent again gets other ids, but only one of its copies runs. */
  #fillUnsigned(request: unknown): unknown {
    const body = request as Body | undefined;
    if (body?.op !== 'envelope') return this.#fillGrant(request);
    const { commands } = body;
    if (!Array.isArray(commands) || !commands.some(lacksId)) return request;
    return { ...body, commands: commands.map((command) => this.#fillGrant(command)) };
  }

  #fillGrant(command: unknown): unknown {
    return lacksId(command) ? { ...(command as Body), id: this.#next++ } : command;
  }
}

function lacksId(command: unknown): boolean {
  const body = command as Body | undefined;
  return body?.op === 'grant' && (body.id === undefined || body.id === 0 || body.id === 0n);
}
