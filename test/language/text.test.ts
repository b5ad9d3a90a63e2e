import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { suite } from 'uvu';
import * as assert from 'uvu/assert';
import { text } from '../../runtime/zoo/language.ts';
import { collect, subfolder } from '../records/support.ts';
import { assertRefuses } from '../support/compare.ts';

const test = suite('text tools');
const { Bpe, Tokenizer, Vocabulary, tokenize, detokenize, rouge } = text;
const RUNS = { seed: 1, numRuns: 100 };
const stringOf = (characters, maxLength) =>
  fc.string({ unit: fc.constantFrom(...characters), minLength: 1, maxLength });

test('tokenising follows Unicode, shortcut or not', () => {
  assert.equal(tokenize("It's 3.5 km (or so), Zoe\u0308!"), [
    "It's",
    '3.5',
    'km',
    '(',
    'or',
    'so',
    ')',
    ',',
    'Zoë',
    '!',
  ]);
  assert.equal(tokenize('A\u00a0hy\u00adphen', { lowercase: true }), ['a', 'hyphen']);
  assert.equal(tokenize('我们喜欢学习。'), ['我们', '喜欢', '学习', '。']);
  for (const line of ['我们喜欢学习。', 'A well-known (free) tool, for TCP/IP.'])
    assert.is(detokenize(tokenize(line)), line);
  const segmenter = new Intl.Segmenter('en', { granularity: 'word' });
  const plainly = (line) => [...segmenter.segment(line)].map(({ segment }) => segment).filter((word) => word.trim());
  fc.assert(
    fc.property(stringOf('aB1 ().,:;', 12), (line) => assert.equal(tokenize(line), plainly(line))),
    RUNS,
  );
});

/** Counts all pairs afresh for each merge, and leaves each word in its pieces. */
function naiveBpe(counts, limit) {
  let words = [...counts.keys()].map((word) => ` ${[...word].join(' ')}</w> `);
  const merges = [];
  while (merges.length < limit) {
    const pairs = {};
    for (const [i, frequency] of [...counts.values()].entries()) {
      for (const [, pair] of words[i].matchAll(/ (?=(\S+ \S+))/g)) pairs[pair] = (pairs[pair] ?? 0) + frequency;
    }
    const best = Object.keys(pairs)
      .sort()
      .sort((a, b) => pairs[a] - pairs[b])
      .at(-1);
    if (!(pairs[best] >= 2)) break;
    merges.push(best);
    words = words.map((word) => word.replace(new RegExp(`(?<= )${best}(?= )`, 'g'), best.replace(' ', '')));
  }
  return { merges, pieces: words.map((word) => word.trim().replace('</w>', '').replaceAll(' ', '@@ ')) };
}

test('BPE learns and splits as a naive one does', () => {
  const entries = fc.array(fc.tuple(stringOf('abc', 7), fc.integer({ min: 1, max: 5 })), { maxLength: 12 });
  const check = (list, limit) => {
    const counts = new Map(list);
    const [bpe, naive, words] = [Bpe.learn(counts, limit), naiveBpe(counts, limit), [...counts.keys()]];
    assert.equal(bpe.merges, naive.merges);
    assert.is(bpe.apply(words).join(' '), naive.pieces.join(' '));
    assert.equal(Bpe.join(bpe.apply(words)), words);
  };
  fc.assert(fc.property(entries, fc.nat(20), check), RUNS);
});

test('codes files of both versions', async () => {
  const { path, put } = subfolder();
  await Bpe.learn(await text.countWords(['low low low', 'lot']), 9).save(path('codes'));
  assert.is(readFileSync(path('codes'), 'utf8'), '#version: 0.2\nl o\nlo w</w>\n');
  assert.equal((await Bpe.load(path('codes'))).apply(['low', 'lower']), ['low', 'lo@@', 'w@@', 'e@@', 'r']);
  // Figure 1 of Sennrich et al., 2016.
  const old = await Bpe.load(['r </w>', 'l o', 'lo w', 'e r</w>']);
  assert.equal(old.apply(['lower', 'low']), ['low@@', 'er', 'low']);
  await assertRefuses(() => Bpe.load(put('bad', 'a b\na b c\n')), /bad: line 2 must be two symbols/);
  await assertRefuses(() => Bpe.load(['#version: 0.3']), /version 0.3/);
  await assertRefuses(() => Bpe.load(put('empty', '')), /empty: there are no BPE codes/);
});

test('a vocabulary joins files, shrinks, and is saved with its ids', async () => {
  const { path, put } = subfolder();
  const windows = put('a', Buffer.from('\ufeffcat\t2\r\n\r\n  猫 7 \r\nyak 1', 'utf16le'));
  const whole = await Vocabulary.load(windows, ['dog 3', 'cat 3']);
  assert.equal(whole.encode(['<pad>', '</s>', 'cat', 'dog', 'emu']), [0, 2, 5, 8, 3]);
  await whole.shrink(3).save(path('b'));
  assert.equal((await Vocabulary.load(path('b'))).words, ['<pad>', '<s>', '</s>', '<unk>', '<mask>', '猫', 'cat']);
  await assertRefuses(() => Vocabulary.load(put('c', 'a 1\nb many')), /c: line 2 must be a word and its frequency/);
  await assertRefuses(() => whole.decode([9]), /no id 9/);
});

test('a tokeniser gives its text back', async () => {
  const tokenizer = await Tokenizer.learn(['The newest, the widest.', 'A new west'], 5, { lowercase: true });
  assert.is(tokenizer.decode([1, ...tokenizer.encode('The west, the NEW.'), 2, 0]), 'the west, the new.');
  assert.equal(tokenizer.encode('z'), [Vocabulary.UNK]);
});

test('lines stream across the pieces that a file is read in', async () => {
  const { path, put } = subfolder();
  const lines = ['x'.repeat(2 ** 24 - 1), '', 'é'];
  await text.writeLines(path('long'), [`${lines[0]}é`, ...lines.slice(1)]);
  assert.ok(`${await collect(text.readLines(path('long')))}` === `${lines[0]}é,,é`);
  const legacy = put('legacy', Uint8Array.of(0xc3, 0xa8, 0xd6, 0xd0));
  assert.equal(await collect(text.readLines(legacy, { encoding: 'gbk' })), ['猫中']);
  await assertRefuses(() => collect(text.readLines(legacy)), /legacy: this is not UTF-8.*encoding/);
});

test('ROUGE of the examples of Lin, 2004', async () => {
  const scores = async (line) => Object.values(await rouge([line], ['Police killed the gunman.'])).map(({ f }) => f);
  assert.equal(await scores('police kill the gunman'), [3 / 4, 1 / 3, 3 / 4]);
  assert.equal(await scores('the gunman kill police'), [3 / 4, 1 / 3, 1 / 2]);
  assert.equal(await scores('the gunman police killed'), [1, 2 / 3, 1 / 2]);
});

test('ROUGE clips repeats, takes the mean of lines, and wants as many of them on both sides', async () => {
  const { rouge1 } = await rouge(['a a a b', '', '中文'], ['a b', 'c', '中文', '']);
  assert.equal(rouge1, { precision: 1.5 / 3, recall: 2 / 3, f: (2 / 3 + 1) / 3 });
  await assertRefuses(() => rouge(['a'], ['a', 'b']), /line 2 of text 2 has no partner/);
});

test('ROUGE-L is the longest of all common subsequences', async () => {
  const subsequences = (word) => [...word].reduce((all, letter) => all.flatMap((each) => [each, each + letter]), ['']);
  const check = async (a, b) => {
    const longest = Math.max(
      ...subsequences(a)
        .filter(Set.prototype.has, new Set(subsequences(b)))
        .map(({ length }) => length),
    );
    assert.is((await rouge([a], [b], (line) => [...line])).rougeL.recall, longest / b.length);
  };
  await fc.assert(fc.asyncProperty(stringOf('abc', 7), stringOf('abc', 7), check), RUNS);
});

test.run();
