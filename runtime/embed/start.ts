import type { MachineModule, UnknownMachine } from '../../machines/state/user/types.ts';
import type { NodeOptions, QuorateNode } from './types.ts';

/**
 * Runs a peer on worker threads of this process. It resolves once the peer is running, without
 * waiting for the others: calls wait for a leader.
 */
export async function startNode<M extends MachineModule = UnknownMachine>(
  options: NodeOptions,
): Promise<QuorateNode<M>> {
  // Only now, so that a program which only connects loads no workers and no storage engine.
  const { launch } = await import('./node.ts');
  return (await launch(options)) satisfies QuorateNode as unknown as QuorateNode<M>;
}
