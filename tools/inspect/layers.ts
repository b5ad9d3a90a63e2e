/** Lays a graph out from top to bottom. Edges that skip rows run in lanes at the sides, so the cost stays linear. */

export const BOX = { width: 212, height: 62 } as const;
const GAP = { x: 16, y: 26 } as const;
/** A wider layer takes several rows. */
const MAX_COLUMNS = 5;
const LANE_WIDTH = 6;
/** Beyond this many on a side, edges share lanes. */
const MAX_LANES = 12;
/** A longer edge keeps clear of the widest row there is, instead of looking at those that it passes. */
const MAX_SURVEYED = 64;

/** The middle of a box's upper side. */
interface Spot {
  readonly x: number;
  readonly y: number;
}

interface Drawing {
  /** x runs from -halfWidth to halfWidth. */
  readonly halfWidth: number;
  readonly height: number;
  readonly spots: readonly Spot[];
  /** For each node, all the edges that leave it, as an SVG path. */
  readonly edges: readonly string[];
}

/** For each node, earlier nodes or later ones. */
type Links = readonly (readonly number[])[];

const greatest = (numbers: readonly number[], floor: number): number => numbers.reduce((a, b) => Math.max(a, b), floor);

/** Each node lies below all that it reads. One that reads nothing lies just above its first user. */
function layersOf(sources: Links, users: Links): number[][] {
  const depths: number[] = [];
  for (const own of sources) depths.push(own.reduce((depth, source) => Math.max(depth, depths[source] + 1), 0));
  const layers: number[][] = [];
  for (const [node, depth] of depths.entries()) {
    const floats = !sources[node].length && users[node].length;
    const layer = floats ? users[node].reduce((least, user) => Math.min(least, depths[user]), Infinity) - 1 : depth;
    layers[layer] ??= [];
    layers[layer].push(node);
  }
  return layers.filter(Boolean);
}

const topOf = (row: number): number => row * (BOX.height + GAP.y);
const halfWidthOf = (columns: number): number => (columns * (BOX.width + GAP.x)) / 2;

/** A curve across the gap above a row. */
function bend(from: number, to: number, row: number): string {
  const [middle, end] = [topOf(row) - GAP.y / 2, topOf(row)];
  return `M${from} ${end - GAP.y}C${from} ${middle} ${to} ${middle} ${to} ${end}`;
}

export function layOut(sources: Links): Drawing {
  const users = sources.map((): number[] => []);
  for (const [node, own] of sources.entries()) for (const source of own) users[source].push(node);
  const [xs, rows, columns] = [sources.map(() => 0), sources.map(() => 0), [] as number[]];
  const pull = (node: number) => sources[node].reduce((sum, source) => sum + xs[source] / sources[node].length, 0);
  for (const layer of layersOf(sources, users)) {
    const ordered = layer.map((node) => ({ node, pull: pull(node) })).sort((a, b) => a.pull - b.pull);
    for (let start = 0; start < ordered.length; start += MAX_COLUMNS) {
      const row = ordered.slice(start, start + MAX_COLUMNS);
      for (const [i, { node }] of row.entries())
        [xs[node], rows[node]] = [halfWidthOf(2 * i + 1 - row.length), columns.length];
      columns.push(row.length);
    }
  }

  const widest = greatest(columns, 1);
  /** On the left and on the right, the row at which each lane is free again. */
  const lanes: number[][] = [[], []];
  const edges = sources.map(() => '');
  for (const node of [...sources.keys()].sort((a, b) => rows[a] - rows[b])) {
    const [x, next] = [xs[node], rows[node] + 1];
    const far = users[node].filter((user) => rows[user] > next);
    for (const user of users[node]) if (rows[user] === next) edges[node] += bend(x, xs[user], next);
    if (!far.length) continue;
    const end = far.reduce((last, user) => Math.max(last, rows[user]), next);
    const side = lanes[Number(x >= 0)];
    const free = side.findIndex((row) => row <= next);
    const lane = free >= 0 ? free : side.length < MAX_LANES ? side.length : node % MAX_LANES;
    side[lane] = Math.max(side[lane] ?? 0, end);
    const passed = end - next > MAX_SURVEYED ? widest : greatest(columns.slice(next, end), 1);
    const laneX = (x >= 0 ? 1 : -1) * (halfWidthOf(passed) + (lane + 1) * LANE_WIDTH);
    edges[node] += `${bend(x, laneX, next)}V${topOf(end) - GAP.y}`;
    for (const user of far) edges[node] += bend(laneX, xs[user], rows[user]);
  }
  return {
    halfWidth: halfWidthOf(widest) + (Math.max(lanes[0].length, lanes[1].length) + 1) * LANE_WIDTH,
    height: topOf(columns.length) - GAP.y,
    spots: xs.map((x, node) => ({ x, y: topOf(rows[node]) })),
    edges,
  };
}
