/** Stored data that was once whole and no longer is. The message names the file and the place. */
export class DamageError extends Error {
  override readonly name = 'DamageError';
}

/** A read, write or sync failed. The peer must stop, whatever it was doing at the time. */
export class StorageError extends Error {
  override readonly name = 'StorageError';
}
