/** The little of HTTP/2's framing that is needed before a session has the connection. */
export const PREFACE = Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');
export const FRAME_HEADER_BYTES = 9;
/** A receiver ignores a type that it does not know. */
export const FRAME = { headers: 1, settings: 4, goAway: 7, unknown: 0xef } as const;

/** With no flags, and about the whole connection. */
export function frameOf(type: number, payload: Buffer = Buffer.alloc(0)): Buffer {
  const header = Buffer.alloc(FRAME_HEADER_BYTES);
  header.writeUIntBE(payload.length, 0, 3);
  header[3] = type;
  return Buffer.concat([header, payload]);
}
