/** A corpus of made-up news, for a run with nothing to download. */
import { join } from 'node:path';
import { seededRandom } from '../../runtime/core/random.ts';
import { text } from '../../runtime/zoo/language.ts';

const random = seededRandom(1);

function pick(choices: string): string {
  const list = choices.split('|');
  return list[Math.floor(random() * list.length)];
}

function story(): [report: string, headline: string] {
  const town = pick('Oslo|Lima|Cairo|Perth|Quito|Hanoi|Dakar|Riga|Porto|Kyoto|Leeds|Turin');
  const body = pick('council|museum|airline|university|hospital|bank|theatre|railway');
  const [will, does] = pick('open opens|close closes|sell sells|buy buys|repair repairs|build builds').split(' ');
  const thing = pick('bridge|library|garden|hotel|stadium|tunnel|school|harbour|tower|market');
  const day = pick('Monday|Tuesday|Wednesday|Thursday|Friday');
  const plan = `will ${will} a ${pick('large|small|costly|modern')} ${thing} next ${pick('week|month|year')}`;
  const report = pick(
    `The ${body} of ${town} said on ${day} that it ${plan}.|` +
      `On ${day}, officials in ${town} confirmed that the ${body} ${plan}.|` +
      `After long talks the ${body} ${plan}, a newspaper in ${town} reports.`,
  );
  return [report, `${town} ${body} ${does} ${thing}`];
}

/** No headline is in both parts. */
export async function writeNews(folder: string): Promise<void> {
  const stories = [...new Map(Array.from({ length: 2500 }, story).map((pair) => [pair[1], pair])).values()];
  for (const [part, chosen] of Object.entries({ test: stories.slice(0, 96), train: stories.slice(96) })) {
    for (const [i, kind] of ['src', 'ref'].entries()) {
      await text.writeLines(
        join(folder, `${part}_${kind}.txt`),
        chosen.map((pair) => pair[i]),
      );
    }
  }
}
