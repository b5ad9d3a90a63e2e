/** Frames over TCP, or over mutual TLS. */
import type { AddressInfo, Socket } from 'node:net';
import { CommunicationError } from '../../../core/errors.ts';
import { builtin } from '../../../core/host.ts';
import { allocate } from './buffers.ts';
import type { Credentials } from './settings.ts';
import { encodeHeader, encodeNotice, type Frame, FrameReader, LIMITS, NOTICE, type Notice } from './wire.ts';

/** How long a caller may take to say who it is, in milliseconds. */
const INTRODUCTION_TIME = 60_000;

/** Short messages are read together, through a buffer of this size. */
const SHORT_BYTES = 2 ** 14;

export class Link {
  readonly socket: Socket;
  /** Resolves to the cause, when the connection is gone. */
  readonly closed: Promise<string>;
  /** If it throws, the connection is dropped. */
  onFrame: (frame: Frame) => void = () => {};
  readonly #reader: FrameReader;
  readonly #introduction: NodeJS.Timeout;

  constructor(socket: Socket, reader = new FrameReader()) {
    this.#reader = reader;
    this.socket = socket.setNoDelay();
    this.#introduction = setTimeout(() => socket.destroy(), INTRODUCTION_TIME).unref();
    this.closed = new Promise((resolve) => {
      socket.on('error', ({ message }) => resolve(message)).on('close', () => resolve('the connection has closed'));
    });
    socket.on('data', (chunk) => this.read(chunk));
  }

  read(chunk: Uint8Array): void {
    try {
      for (const frame of this.#reader.read(chunk)) this.onFrame(frame);
    } catch (error) {
      this.socket.destroy(error as Error);
    }
  }

  /** The peer is known: it may stay, and send frames up to this size. */
  trust(limit: number): this {
    clearTimeout(this.#introduction);
    this.#reader.limit = limit;
    return this;
  }

  /** Makes no copy, so the bytes must stay as they are until it resolves, to whether the system has taken them. */
  send(tag: number, bytes: Uint8Array): Promise<boolean> {
    return new Promise((resolve) => {
      this.socket.cork();
      this.socket.write(encodeHeader(tag, bytes.length));
      this.socket.write(bytes, (error) => resolve(!error));
      this.socket.uncork();
    });
  }

  tell(notice: Notice): Promise<boolean> {
    return this.send(NOTICE, encodeNotice(notice));
  }

  /** Resolves when the peer has read everything. */
  end(): Promise<string> {
    this.socket.end();
    return this.closed;
  }
}

/** Resolves to the port. The listener lasts as long as its thread, but does not keep that alive. */
export async function listen(
  host: string,
  port: number,
  credentials: Credentials | undefined,
  accept: (link: Link) => void,
): Promise<number> {
  const onSocket = (socket: Socket) => accept(new Link(socket));
  const checks = { requestCert: true, rejectUnauthorized: true, handshakeTimeout: INTRODUCTION_TIME };
  const server = credentials
    ? (await builtin('tls'))
        .createServer({ ...credentials.server, ...checks }, onSocket)
        .on('tlsClientError', (_, socket) => socket.destroy())
    : (await builtin('net')).createServer(onSocket);
  return new Promise((resolve, reject) => {
    server.on('error', ({ message }) => reject(new CommunicationError(`cannot listen on ${host}: ${message}`)));
    server.unref().listen(port, host, () => resolve((server.address() as AddressInfo).port));
  });
}

/** Rejects with the system's error. Under TLS, a peer is known by the authority that signed for it, and not by name. */
export async function dial(host: string, port: number, credentials?: Credentials, from?: string): Promise<Link> {
  const [reader, short] = [new FrameReader(allocate), new Uint8Array(SHORT_BYTES)];
  const onread = {
    buffer: () => (reader.gap.length > SHORT_BYTES ? reader.gap : short),
    callback(length: number, bytes: Uint8Array) {
      link.read(bytes.subarray(0, length));
      return true;
    },
  };
  const route = { host, port, localAddress: from, onread };
  const checks = { rejectUnauthorized: true, checkServerIdentity: () => undefined };
  const socket = credentials
    ? (await builtin('tls')).connect({ ...route, ...credentials.client, ...checks })
    : (await builtin('net')).connect(route);
  const link = new Link(socket, reader).trust(LIMITS.stranger);
  return new Promise((resolve, reject) => {
    socket.once('error', reject).once(credentials ? 'secureConnect' : 'connect', () => resolve(link));
  });
}
