const ALPHABET = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/';

export function fromBase64(text: string): Uint8Array<ArrayBuffer> {
  if (globalThis.Buffer) return new Uint8Array(Buffer.from(text, 'base64'));
  const native = (Uint8Array as { fromBase64?: typeof fromBase64 }).fromBase64;
  if (native) return native(text);
  // An audio worklet has no atob.
  const digits = new Uint8Array(128);
  for (let i = 0; i < 64; i++) digits[ALPHABET.charCodeAt(i)] = i;
  const padding = text.endsWith('==') ? 2 : Number(text.endsWith('='));
  const bytes = new Uint8Array((text.length / 4) * 3 - padding);
  for (let i = 0, at = 0; i < bytes.length; i++, at += i % 3 ? 1 : 2) {
    const pair = (digits[text.charCodeAt(at)] << 6) | digits[text.charCodeAt(at + 1)];
    bytes[i] = pair >> (4 - 2 * (i % 3));
  }
  return bytes;
}
