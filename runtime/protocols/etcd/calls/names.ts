/** What gRPC calls each service. */

const PACKAGES: Readonly<Record<string, string>> = {
  Lock: 'v3lockpb',
  Election: 'v3electionpb',
  Health: 'grpc.health.v1',
};

/** As in `etcdserverpb.KV/Range`. */
export function fullNameOf({ name }: { readonly name: string }): string {
  return `${PACKAGES[name.slice(0, name.indexOf('/'))] ?? 'etcdserverpb'}.${name}`;
}
