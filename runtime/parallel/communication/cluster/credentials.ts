/** Mutual TLS, as MindSpore's JSON file describes it. */
import type { Socket } from 'node:net';
import type { SecureContextOptions } from 'node:tls';
import { FormatError, locate, OptionError } from '../../../core/errors.ts';
import { readPath, readWith } from '../../../core/files.ts';
import { builtin } from '../../../core/host.ts';
import { log } from '../../../core/log.ts';
import { checkCount, spell } from '../../../core/options.ts';
import { decodeText } from '../../../core/text.ts';
import { parseJsonFile } from '../../../formats/json.ts';
import type { PsContext } from '../ps-context.ts';
import type { Credentials } from './settings.ts';

const REQUIRED = ['server_cert_path', 'client_cert_path', 'ca_cert_path'] as const;
const TEXTS = [...REQUIRED, 'crl_path', 'cipher_list', 'server_password', 'client_password'] as const;
const WARNING_TIME = 'cert_expire_warning_time_in_day';

/** MindSpore keeps these in the same file. */
const IGNORED = ['recovery', 'connection_num'];

type TlsFile = Record<(typeof TEXTS)[number], string> & { readonly warningDays: number };

const DAY = 24 * 60 * 60 * 1000;

export function parseTlsFile(bytes: Uint8Array): TlsFile {
  const content = parseJsonFile(bytes);
  const known: readonly string[] = [...TEXTS, WARNING_TIME];
  // A misspelt crl_path would let a revoked peer in.
  const stray = Object.keys(content).find((key) => !known.includes(key) && !IGNORED.includes(key));
  if (stray !== undefined) throw new FormatError(`there is no key "${stray}"; the keys are ${known.join(', ')}`);
  const texts = TEXTS.map((key) => {
    const value = content[key] ?? '';
    if (typeof value !== 'string') throw new FormatError(`${key} must be a string`);
    return [key, value];
  });
  const missing = REQUIRED.find((key) => !content[key]);
  if (missing) throw new FormatError(`${missing} is missing`);
  const warningDays = checkCount(WARNING_TIME, Number(spell(content[WARNING_TIME] ?? 90)), 7, 180);
  return { ...Object.fromEntries(texts), warningDays };
}

/** Every block of one kind in a PEM file: Node would read only the first list of revocations. */
const readPem = (path: string, kind: string): Promise<string[]> =>
  readWith(path, (bytes) => {
    const blocks = decodeText(bytes).match(new RegExp(`-----BEGIN ${kind}-----[^-]*-----END ${kind}-----`, 'g'));
    if (!blocks) throw new FormatError(`this is no PEM file with "BEGIN ${kind}"`);
    return blocks;
  });

/** Suites of TLS 1.3 begin with TLS_. Only a version that the list has a suite for may be used. */
function cipherOptions(ciphers: string): SecureContextOptions {
  const names = ciphers.split(':');
  const modern = names.filter((name) => name.startsWith('TLS_'));
  const minVersion = modern.length === names.length ? 'TLSv1.3' : 'TLSv1.2';
  return ciphers ? { ciphers, minVersion, maxVersion: modern.length ? 'TLSv1.3' : 'TLSv1.2' } : { minVersion };
}

async function contextOf(options: SecureContextOptions, advice: string) {
  try {
    return (await builtin('tls')).createSecureContext(options);
  } catch (cause) {
    throw new OptionError(`${advice} (${(cause as Error).message})`, { cause });
  }
}

async function checkIdentity(path: string, options: SecureContextOptions, warningDays: number): Promise<void> {
  const secureContext = await contextOf(options, `${path} is no p12 file that opens with the given password`);
  const socket = new (await builtin('tls')).TLSSocket(undefined as unknown as Socket, { secureContext });
  const { valid_to: expiry } = socket.getCertificate() as { valid_to: string };
  socket.destroy();
  const days = (Date.parse(expiry) - Date.now()) / DAY;
  if (days < 0) throw new OptionError(`the certificate in ${path} expired on ${expiry}`);
  if (days < warningDays) log.warning(`the certificate in ${path} expires in ${Math.ceil(days)} days`);
}

export async function readCredentials(context: PsContext): Promise<Credentials> {
  const { configFilePath } = context;
  if (!configFilePath) throw new OptionError('setPsContext: enableSsl needs a configFilePath');
  const file = await readWith(configFilePath, parseTlsFile);
  const ciphers = cipherOptions(file.cipher_list);

  async function identity(side: 'server' | 'client'): Promise<SecureContextOptions> {
    const path = file[`${side}_cert_path`];
    const options = {
      pfx: (await readPath(path)) as Buffer,
      passphrase: context[`${side}Password`] || file[`${side}_password`],
    };
    await checkIdentity(path, options, file.warningDays);
    return options;
  }
  try {
    await contextOf(ciphers, 'cipher_list names no cipher that is known');
    const ca = await readPem(file.ca_cert_path, 'CERTIFICATE');
    const trust = { ...ciphers, ca, crl: file.crl_path ? await readPem(file.crl_path, 'X509 CRL') : undefined };
    await contextOf(trust, `${file.crl_path} is damaged`);
    return { server: { ...trust, ...(await identity('server')) }, client: { ...trust, ...(await identity('client')) } };
  } catch (error) {
    throw locate(error, configFilePath);
  }
}
