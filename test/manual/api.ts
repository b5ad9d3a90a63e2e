/** The whole public surface of the built package as text. `npm run api` writes it to api.txt. */
import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { Command } from 'commander';
import ts from 'typescript';

const root = fileURLToPath(new URL('../../', import.meta.url));
const manifest = JSON.parse(readFileSync(`${root}package.json`, 'utf8'));

export const SNAPSHOT = fileURLToPath(new URL('api.txt', import.meta.url));

const byName = (a, b) => (a.name < b.name ? -1 : Number(a.name > b.name));
const printer = ts.createPrinter({ removeComments: true });

/** On one line, and without the paths of files, which may move. */
const print = (node) =>
  printer
    .printNode(ts.EmitHint.Unspecified, node, node.getSourceFile())
    .replace(/^(export )?(declare )?|import\("[^"]*"\)\.|;$/g, '')
    .replace(/\s+/g, ' ');

const isPrivate = (member) =>
  ts.getCombinedModifierFlags(member) & ts.ModifierFlags.Private ||
  (member.name && ts.isPrivateIdentifier(member.name));

/** A declaration, and a line for each of its members. */
function linesOf(node) {
  const members = node.members ?? (ts.isFunctionLike(node) ? undefined : node.type?.members);
  const text = print(node);
  if (!members?.length) return [text];
  const head = text.slice(0, text.lastIndexOf(`{ ${members.map(print).join('; ')}`)).trim();
  return [head, ...members.filter((member) => !isPrivate(member)).map((member) => `  ${print(member)}`)];
}

function declarations() {
  const entries = Object.entries(manifest.exports).filter(([, { types }]) => types);
  const options = { module: ts.ModuleKind.NodeNext, noLib: true, types: [] };
  const program = ts.createProgram(
    entries.map(([, { types }]) => root + types),
    options,
  );
  const checker = program.getTypeChecker();
  const resolve = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol);
  const isTopLevel = (node) =>
    ts.isSourceFile((ts.isVariableDeclaration(node) ? node.parent.parent : node).parent ?? node);
  const [homes, mentioned] = [new Map(), new Set()];

  function noteMentions(node) {
    if (ts.isClassElement(node) && isPrivate(node)) return;
    const symbol = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
    if (symbol && resolve(symbol).declarations?.some(isTopLevel)) mentioned.add(resolve(symbol));
    ts.forEachChild(node, noteMentions);
  }

  function describe(symbol) {
    if (symbol.flags & ts.SymbolFlags.ValueModule && symbol.declarations.every(ts.isSourceFile)) return [];
    symbol.declarations.forEach(noteMentions);
    return symbol.declarations.flatMap(linesOf);
  }

  /** What is exported twice is spelled out once. */
  function section(title, module) {
    const [lines, nested] = [[`\n## ${title}`], []];
    for (const exported of checker.getExportsOfModule(module).sort(byName)) {
      const { name } = exported;
      const symbol = resolve(exported);
      if (symbol.flags & ts.SymbolFlags.Value && checker.getTypeOnlyAliasDeclaration(exported))
        lines.push(`${name} is exported only as a type`);
      if (homes.has(symbol)) lines.push(`${name} = ${homes.get(symbol)}`);
      else if (symbol.declarations.every(ts.isSourceFile)) nested.push([`${title}: ${name}`, symbol]);
      else lines.push(...(name === symbol.name ? [] : [`${name} = ${symbol.name}`]), ...describe(symbol));
      if (!homes.has(symbol)) homes.set(symbol, `${title}: ${name}`);
    }
    return [...lines, ...nested.flatMap((pair) => section(...pair))];
  }

  const exported = entries.flatMap(([path, { types }]) =>
    section(manifest.name + path.slice(1), checker.getSymbolAtLocation(program.getSourceFile(root + types))),
  );
  // The set grows while it is walked.
  const others = [];
  for (const symbol of mentioned) if (!homes.has(symbol)) others.push({ name: symbol.name, lines: describe(symbol) });
  return [
    ...exported,
    '\n## Not exported, but part of the types above',
    ...others.sort(byName).flatMap(({ lines }) => lines),
  ];
}

function commandLines(command, parents = []) {
  const names = [...parents, command.name()];
  const choices = ({ argChoices }) => (argChoices ? ` (${argChoices.join(', ')})` : '');
  const operands = command.registeredArguments.map((operand) => {
    const name = operand.name() + (operand.variadic ? '...' : '');
    return (operand.required ? `<${name}>` : `[${name}]`) + choices(operand);
  });
  return [
    [...names, ...operands].join(' '),
    ...command.options.map((option) => `  ${option.flags}${choices(option)}`),
    ...command.commands.flatMap((child) => commandLines(child, names)),
  ];
}

/** Each program is caught as it starts to parse, which also shows the flags that its help hides. */
async function commands() {
  const lines = ['\n## Commands'];
  Command.prototype.parseAsync = async function () {
    lines.push(...commandLines(this));
  };
  for (const path of Object.values(manifest.bin)) await import(pathToFileURL(root + path).href);
  return lines;
}

export const describeApi = async () =>
  [
    '# Everything that Spore promises. `npm run api` writes this file.',
    ...declarations(),
    ...(await commands()),
    '',
  ].join('\n');

if (process.argv.includes('--write')) writeFileSync(SNAPSHOT, await describeApi());
