/** Where a rank stands in the job, and whom it talks to. */
import { communication, type Tensor } from '../../../index.ts';
import { OptionError } from '../../core/errors.ts';
import { span } from '../../core/shape.ts';
import type { Config } from './config.ts';

/** Ranks that share some work. A group of one sends nothing, and needs no cluster. */
export class Group {
  readonly ranks: readonly number[];
  readonly size: number;
  /** This rank's place among them. */
  readonly index: number;

  #name: string | undefined;

  constructor(ranks: readonly number[], rank: number) {
    [this.ranks, this.size, this.index] = [ranks, ranks.length, ranks.indexOf(rank)];
  }

  /** The cluster learns of it only now, so that a dry run needs none. */
  get name(): string {
    if (this.#name) return this.#name;
    const name = `gpt ${this.ranks}`;
    communication.createGroup(name, this.ranks);
    this.#name = name;
    return name;
  }

  sum(x: Tensor): Tensor {
    return this.size > 1 ? communication.allReduce(x, { group: this.name }) : x;
  }

  gather(x: Tensor, axis: number): Tensor {
    return this.size > 1 ? communication.allGather(x, { group: this.name, axis }) : x;
  }

  /** This rank's slice of the sum. */
  scatter(x: Tensor, axis: number): Tensor {
    return this.size > 1 ? communication.reduceScatter(x, { group: this.name, axis }) : x;
  }

  exchange(x: Tensor, splitDim: number, concatDim: number): Tensor {
    return communication.allToAll(x, { group: this.name, splitDim, concatDim });
  }

  release(): void {
    if (this.#name) communication.destroyGroup(this.#name);
  }
}

/** From the slowest to the fastest in a rank's number. Data is split over `copy` and `expert` together. */
const AXES = ['stage', 'copy', 'expert', 'tensor'] as const;

type Axis = (typeof AXES)[number];

export class Mesh {
  readonly size: number;
  readonly rank: number;
  readonly stage: Group;
  readonly data: Group;
  readonly expert: Group;
  readonly tensor: Group;
  readonly #sizes: Record<Axis, number>;
  readonly #groups = new Map<string, Group>();

  constructor({ parallel_config: parallel }: Config, size: number, rank: number) {
    const { pipeline_model_parallel_size: stage, expert_model_parallel_size: expert } = parallel;
    const tensor = parallel.tensor_model_parallel_size;
    const least = stage * expert * tensor;
    if (size % least) {
      throw new OptionError(
        `the pipeline (${stage}), expert (${expert}) and tensor (${tensor}) sizes of parallel_config need a multiple of ${least} ranks, not ${size}`,
      );
    }
    [this.size, this.rank] = [size, rank];
    this.#sizes = { stage, copy: size / least, expert, tensor };
    [this.stage, this.expert, this.tensor] = [this.along('stage'), this.along('expert'), this.along('tensor')];
    this.data = this.along('copy', 'expert');
  }

  /** The ranks that differ from this one on these axes alone. */
  along(...axes: (Axis | false)[]): Group {
    let [ranks, stride] = [[0], this.size];
    for (const axis of AXES) {
      const size = this.#sizes[axis];
      stride /= size;
      const places = axes.includes(axis) ? span(0, size) : [Math.floor(this.rank / stride) % size];
      ranks = ranks.flatMap((base) => places.map((place) => base + place * stride));
    }
    const group = this.#groups.get(`${ranks}`) ?? new Group(ranks, this.rank);
    this.#groups.set(`${ranks}`, group);
    return group;
  }

  release(): void {
    for (const group of this.#groups.values()) group.release();
  }
}
