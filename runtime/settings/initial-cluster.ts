/** etcd's way to describe a cluster: `--name`, and `--initial-cluster` in any order. */

import { OperatorError } from '../../actors/host/operator-error.ts';
import { MAX_PEERS } from '../../machines/paxos/membership.ts';
import { isMemberName } from '../../transport/checks.ts';
import { splitList } from './address.ts';
import { type Kind, reachableAddress } from './values.ts';

export const memberName: Kind<string> = {
  placeholder: 'NAME',
  parse(given) {
    if (isMemberName(given) && !/[,=\p{Cc}]/u.test(given)) return given;
    throw new OperatorError('expected 1 to 255 bytes of text, with no comma, = or control');
  },
};

export interface Listed {
  /** Empty for a member that has not started, as `etcdctl member add` lists those. */
  readonly name: string;
  readonly address: string;
}

/** Its items are NAME=HOST:PORT, in order of address, so that every member has the same list. */
export const memberList: Kind<readonly string[]> = {
  placeholder: 'NAME=URL,...',
  parse(given) {
    const items = splitList(given);
    if (!Array.isArray(items) || items.length < 1 || items.length > MAX_PEERS) {
      throw new OperatorError(`expected 1 to ${MAX_PEERS} members, each as NAME=URL`);
    }
    const members = items.map(listedIn).sort((a, b) => (a.address < b.address ? -1 : 1));
    for (const [place, { name, address }] of members.entries()) {
      const before = members.slice(0, place);
      if (before.some((other) => other.address === address)) {
        throw new OperatorError(`${address} is listed twice`);
      }
      if (name && before.some((other) => other.name === name)) {
        throw new OperatorError(`${name} is listed twice, but a peer has one address: keep one`);
      }
    }
    return members.map(({ name, address }) => `${name}=${address}`);
  },
};

export function listedIn(item: unknown): Listed {
  const [, name, url] = /^\s*([^=]*?)\s*=(.*)$/s.exec(typeof item === 'string' ? item : '') ?? [];
  if (name === undefined) {
    throw new OperatorError(`expected NAME=URL, but got ${JSON.stringify(item)}`);
  }
  return { name: name && memberName.parse(name), address: reachableAddress.parse(url) };
}
