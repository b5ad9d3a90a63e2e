import JSON5 from 'json5';
import { FormatError } from '../../../core/errors.ts';
import { decodeText } from '../../../core/text.ts';

function parse(text: string): unknown {
  try {
    return JSON5.parse(text);
  } catch (error) {
    throw new FormatError(text.trim() ? (error as Error).message.replace('JSON5: ', '') : 'the file is empty');
  }
}

/** A JSON object that a person has written, perhaps with comments or a last comma. */
export function parseJsonFile(bytes: Uint8Array): Record<string, unknown> {
  const content = parse(decodeText(bytes));
  if (typeof content === 'object' && content && !Array.isArray(content)) return content as Record<string, unknown>;
  throw new FormatError('the file must hold a JSON object');
}
