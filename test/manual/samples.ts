/** Turns the code samples of a page into a program. */
import { transformSync } from 'esbuild';
import JSON5 from 'json5';

/** The fenced blocks of a page, each with the heading above it and the number of its first line. */
export function blocksOf(markdown) {
  let section = '';
  return [...markdown.matchAll(/^#+ (.*)|^ *```(\w*).*\n([\s\S]*?)^ *```/gm)].flatMap((found) => {
    const [, heading, language, code] = found;
    section = heading ?? section;
    return heading ? [] : [{ section, language, code, line: markdown.slice(0, found.index).split('\n').length + 1 }];
  });
}

export const isScript = ({ language }) => /^(m?[jt]s|javascript|typescript)$/.test(language);

/** A later block may import or declare a name again, so imports become declarations in the block's own scope. */
const withLocalImports = (code) =>
  code.replace(/^import (\{[^}]*\}|\* as \w+) from ('.*');/gm, (_, names, from) => {
    const pattern = names.replace(/^\* as |type \w+,?/g, '').replaceAll(' as ', ': ');
    return `const ${pattern} = await import(${from});`;
  });

/** In `x.item(); // 12` and `console.log(x.shape); // [2, 3]`, the comment is held to be true. */
const withChecks = (code) =>
  code.replace(/^(?!const |let )(?:console\.log\((.*)\)|(\S.*)); \/\/ (.*)$/gm, (line, logged, bare, comment) => {
    try {
      JSON5.parse(comment);
    } catch {
      return line;
    }
    return `assertShown(${logged ?? bare}, ${comment});`;
  });

/** Each block sees those before it. Lines keep their numbers, so that a stack trace points into the page. */
export function programOf(page, blocks, given = '') {
  const lines = [`import { deepStrictEqual as assertShown } from 'node:assert'; ${given.replaceAll('\n', ' ')}`];
  for (const { code, line } of blocks) {
    while (lines.length < line - 2) lines.push('');
    lines.push('{', ...withChecks(withLocalImports(code)).split('\n'));
  }
  const source = lines.join('\n') + '}'.repeat(blocks.length);
  return transformSync(source, { loader: 'ts', target: 'es2022', sourcemap: 'inline', sourcefile: page }).code;
}
