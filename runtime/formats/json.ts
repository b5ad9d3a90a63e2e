/** JSON that a person has written, perhaps with comments, single quotes or a last comma. */
import JSON5 from 'json5';
import { FormatError } from '../core/errors.ts';
import { decodeText } from '../core/text.ts';

export function parseJson(text: string): unknown {
  if (!text.trim()) throw new FormatError('the file is empty');
  try {
    return JSON5.parse(text);
  } catch (error) {
    const problem = (error as Error).message.replace('JSON5: ', '');
    throw new FormatError(/[‘’“”，：]/.test(problem) ? `${problem}; use plain quotes, commas and colons` : problem);
  }
}

export function parseJsonFile(bytes: Uint8Array): Record<string, unknown> {
  const content = parseJson(decodeText(bytes));
  if (typeof content === 'object' && content && !Array.isArray(content)) return content as Record<string, unknown>;
  throw new FormatError('the file must hold a JSON object');
}
