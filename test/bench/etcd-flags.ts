/** The flags that make one etcd a member of a new cluster. Addresses are HOST:PORT. */
export function etcdFlags(seat: number, peers: readonly string[], client: string): string[] {
  return [
    `--name=${seat}`,
    `--initial-cluster=${peers.map((peer, other) => `${other}=http://${peer}`)}`,
    `--listen-peer-urls=http://${peers[seat]}`,
    `--initial-advertise-peer-urls=http://${peers[seat]}`,
    `--listen-client-urls=http://${client}`,
    `--advertise-client-urls=http://${client}`,
  ];
}
