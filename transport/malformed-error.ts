/** Input from the network that breaks its format. It ends that connection and nothing else. */
export class MalformedError extends Error {
  override readonly name = 'MalformedError';
}
