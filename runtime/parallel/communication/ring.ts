/** Collectives as the steps that one rank takes in a ring. Each element is reduced once, so all get the same bits. */
import { itemSize } from '../../core/dtype.ts';
import { span } from '../../core/shape.ts';
import type { Collective, Step } from './backend.ts';

/** A piece is passed on while the next one arrives, and is still in the cache when it is reduced. */
export const PIECE_BYTES = 2 ** 19;

function inPieces(step: Step): Step[] {
  const { length } = (step.data ?? step.own) as Uint8Array;
  return span(0, Math.ceil(length / PIECE_BYTES)).map((i) => {
    const piece = (bytes?: Uint8Array) => bytes?.subarray(i * PIECE_BYTES, (i + 1) * PIECE_BYTES);
    return { ...step, data: piece(step.data), own: piece(step.own) };
  });
}

/** Also copies what this rank gives to itself. */
export function ringSteps(collective: Collective, rank: number, input: Uint8Array, output: Uint8Array): Step[] {
  const { group } = collective;
  const count = group.length;
  const behind = (distance: number) => (group.indexOf(rank) + count - distance) % count;
  const [previous, next] = [group[behind(1)], group[behind(count - 1)]];
  const unit = 'reduction' in collective ? itemSize(collective.reduction.dtype) : 1;
  /** The block of the member that is `distance` places behind this one. */
  const block = (bytes: Uint8Array, distance: number) => {
    const edge = (index: number) => Math.floor(((bytes.length / unit) * index) / count) * unit;
    return bytes.subarray(edge(behind(distance)), edge(behind(distance) + 1));
  };
  /** Each block goes once round the ring, and is complete when it reaches its owner. */
  const reducing = (place: (distance: number) => Uint8Array | undefined): Step[] => [
    { data: block(input, 1), to: next },
    ...span(2, count).map((d) => ({ from: previous, own: block(input, d), data: place(d), to: next })),
  ];
  const gathering = (): Step[] =>
    span(1, count).map((d) => ({ from: previous, data: block(output, d), to: d < count - 1 ? next : undefined }));

  function steps(): Step[] {
    switch (collective.kind) {
      case 'allReduce': {
        const turn = { from: previous, own: block(input, 0), data: block(output, 0), to: next };
        return [...reducing((d) => block(output, d)), turn, ...gathering()];
      }
      case 'reduceScatter':
        return [...reducing(() => undefined), { from: previous, own: block(input, 0), data: output }];
      case 'allGather':
        block(output, 0).set(input);
        return [{ data: input, to: next }, ...gathering()];
      case 'broadcast': {
        const { root } = collective;
        if (rank === root) output.set(input);
        return [{ from: rank === root ? undefined : previous, data: output, to: next === root ? undefined : next }];
      }
      case 'allToAll':
        // No block is of use to a third rank, so each goes straight to its owner.
        block(output, 0).set(block(input, 0));
        return [
          ...span(1, count).map((d) => ({ data: block(input, d), to: group[behind(d)] })),
          ...span(1, count).map((d) => ({ from: group[behind(d)], data: block(output, d) })),
        ];
    }
  }
  return steps().flatMap(inPieces);
}
