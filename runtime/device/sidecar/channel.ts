/** The way to a server. It carries one request at a time, and once it has failed or been closed it stays so. */
export interface Channel {
  readonly isOpen: boolean;
  /** The frame that answers this one. A channel that blocks gives it at once. */
  exchange(frame: Uint8Array): Uint8Array | Promise<Uint8Array>;
  close(): void;
}
