export type ErrorCode =
  | 'BAD_FILE'
  | 'BAD_INPUT'
  | 'BAD_OPTION'
  | 'BAD_SHAPE'
  | 'COMMUNICATION'
  | 'DEVICE'
  | 'IO'
  | 'NAN'
  | 'OUT_OF_MEMORY'
  | 'UNSUPPORTED';

/** The base of every error that Spore raises on purpose. */
export abstract class SporeError extends Error {
  abstract readonly code: ErrorCode;
}

/** A file is damaged, or is not what it was given as. */
export class FormatError extends SporeError {
  override readonly name = 'FormatError';
  readonly code = 'BAD_FILE';
}

/** The data handed to a model does not suit it. */
export class InputError extends SporeError {
  override readonly name = 'InputError';
  readonly code = 'BAD_INPUT';
}

export class OptionError extends SporeError {
  override readonly name = 'OptionError';
  readonly code = 'BAD_OPTION';
}

/** An operator's operands or attributes do not fit together. */
export class ShapeError extends SporeError {
  override readonly name = 'ShapeError';
  readonly code = 'BAD_SHAPE';
}

/** A file or URL could not be read or written. */
export class FileError extends SporeError {
  override readonly name = 'FileError';
  readonly code = 'IO';
}

export class MemoryError extends SporeError {
  override readonly name = 'MemoryError';
  readonly code = 'OUT_OF_MEMORY';
}

/** An accelerator is absent, or has failed. */
export class DeviceError extends SporeError {
  override readonly name = 'DeviceError';
  readonly code = 'DEVICE';
}

/** Another process of the job is lost, is refused, or disagrees with this one. */
export class CommunicationError extends SporeError {
  override readonly name = 'CommunicationError';
  readonly code = 'COMMUNICATION';
}

/** A node gave NaN, and `stopAtNaN` is on. */
export class NaNError extends SporeError {
  override readonly name = 'NaNError';
  readonly code = 'NAN';
}

/** Something valid that Spore does not implement. */
export class UnsupportedError extends SporeError {
  override readonly name = 'UnsupportedError';
  readonly code = 'UNSUPPORTED';
}

const placed = new WeakMap<Error, Set<string>>();

/** Puts `place` (a file or a node) in front of the message of one of our errors, once. Others pass unchanged. */
export function locate(error: unknown, place: string | undefined): unknown {
  if (!(error instanceof SporeError) || !place) return error;
  const places = placed.get(error) ?? new Set();
  if (!places.has(place)) error.message = `${place}: ${error.message}`;
  placed.set(error, places.add(place));
  return error;
}

/** Does synchronous work whose errors are to name `place`. */
export function located<T>(place: string | undefined, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw locate(error, place);
  }
}
