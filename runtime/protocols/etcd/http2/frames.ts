/** HTTP/2's vocabulary. Sections cited in this folder are those of RFC 9113, unless it says HPACK. */

export const PREFACE = Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');
export const FRAME_HEADER_BYTES = 9;
/** The default, which every client must take. We neither take nor send more. */
export const MAX_PAYLOAD_BYTES = 16_384;
export const DEFAULT_WINDOW_BYTES = 65_535;
export const MAX_WINDOW_BYTES = 2 ** 31 - 1;

export const FRAME = {
  data: 0,
  headers: 1,
  priority: 2,
  reset: 3,
  settings: 4,
  pushPromise: 5,
  ping: 6,
  goAway: 7,
  windowUpdate: 8,
  continuation: 9,
} as const;

export const FLAG = { ack: 1, endStream: 1, endHeaders: 4, padded: 8, priority: 0x20 } as const;

export const SETTING = {
  headerTableSize: 1,
  enablePush: 2,
  maxConcurrentStreams: 3,
  initialWindowSize: 4,
  maxFrameSize: 5,
  maxHeaderListSize: 6,
} as const;

export const ERROR = {
  none: 0,
  protocol: 1,
  internal: 2,
  flowControl: 3,
  streamClosed: 5,
  frameSize: 6,
  refusedStream: 7,
  compression: 9,
  enhanceYourCalm: 11,
} as const;

export type ErrorCode = (typeof ERROR)[keyof typeof ERROR];

/** Ends the connection (5.4.1). An error of one stream is not thrown: that stream is reset. */
export class ConnectionError extends Error {
  override readonly name = 'ConnectionError';
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string) {
    super(message);
    this.code = code;
  }
}

/** Returns where the payload starts. */
export function writeFrameHeader(
  bytes: Buffer,
  at: number,
  length: number,
  type: number,
  flags: number,
  streamId: number,
): number {
  bytes.writeInt32BE((length << 8) | type, at);
  bytes[at + 4] = flags;
  return bytes.writeInt32BE(streamId, at + 5);
}

export function frameOf(
  type: number,
  flags = 0,
  streamId = 0,
  payload: ArrayLike<number> = [],
): Buffer {
  const frame = Buffer.allocUnsafe(FRAME_HEADER_BYTES + payload.length);
  frame.set(payload, writeFrameHeader(frame, 0, payload.length, type, flags, streamId));
  return frame;
}

export function settingsFrame(settings: readonly (readonly [number, number])[] = []): Buffer {
  const payload = settings.flatMap(([name, value]) => [name >> 8, name, ...uint32(value)]);
  return frameOf(FRAME.settings, 0, 0, payload);
}

export function resetFrame(streamId: number, code: ErrorCode): Buffer {
  return frameOf(FRAME.reset, 0, streamId, uint32(code));
}

export function windowUpdateFrame(streamId: number, bytes: number): Buffer {
  return frameOf(FRAME.windowUpdate, 0, streamId, uint32(bytes));
}

export function goAwayFrame(lastStreamId: number, code: ErrorCode, reason = ''): Buffer {
  const payload = [...uint32(lastStreamId), ...uint32(code), ...Buffer.from(reason)];
  return frameOf(FRAME.goAway, 0, 0, payload);
}

function uint32(value: number): number[] {
  return [value >>> 24, (value >>> 16) & 255, (value >>> 8) & 255, value & 255];
}
