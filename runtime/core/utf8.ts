const decoder = globalThis.TextDecoder && new TextDecoder();

/** Works in an audio worklet too, which has no TextDecoder. Damaged bytes are no error. */
export function fromUtf8(bytes: Uint8Array): string {
  if (decoder) return decoder.decode(bytes);
  const escaped = Array.from(bytes, (byte) => `%${byte.toString(16).padStart(2, '0')}`).join('');
  try {
    return decodeURIComponent(escaped);
  } catch {
    return decodeURIComponent(escaped.replace(/%[89a-f]./g, '\ufffd'));
  }
}
