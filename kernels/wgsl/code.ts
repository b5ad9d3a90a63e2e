/** WGSL as a template whose numbers are passed at run time, so that one compiled shader serves every shape. */
import type { Block, View } from '../../runtime/device/view.ts';
import { elementTypeOf } from './elements.ts';
import { functionsFor } from './library.ts';

/** A string is text, a number an i32 from the uniform buffer, and a view the array that is bound to its block. */
export type Code = string | number | View | readonly Code[];

export const wgsl = (texts: TemplateStringsArray, ...parts: Code[]): Code =>
  texts.map((text, i) => [text, parts[i] ?? '']);

export const joined = (parts: readonly Code[], separator: string): Code =>
  parts.map((part, i) => [i ? separator : '', part]);

/** The threads of a workgroup. Every adapter allows this many. */
export const LANES = 64;

export interface Kernel {
  readonly groups: number;
  /** How many turns of loops one thread takes, at most. */
  readonly turns: number;
  /** Functions and workgroup memory. */
  readonly declarations?: Code;
  /** Runs for each `lane` of each `group`. */
  readonly main: Code;
}

/** A kernel with one thread for each `i` below `count`. */
export const each = (count: number, body: Code, turns = 0): Kernel => ({
  groups: Math.ceil(count / LANES),
  turns,
  main: wgsl`
    let i = group * LANES + lane;
    if (i >= ${count}) { return; }
    ${body}`,
});

export interface Shader {
  readonly text: string;
  /** The uniform buffer, at binding 0. */
  readonly numbers: readonly number[];
  /** The storage buffers, from binding 1 on. */
  readonly blocks: readonly Block[];
}

/**
 * WebGPU lets one dispatch read and write the same buffer only through bindings that are all writable and do not
 * overlap. So each block is bound once, as `read_write`, however many views of it the kernel has.
 */
export function assemble({ groups, declarations = '', main }: Kernel): Shader {
  const numbers: number[] = [];
  const blocks: Block[] = [];
  let bindings = '';
  const spell = (code: Code): string => {
    if (typeof code === 'string') return code;
    if (typeof code === 'number') {
      const slot = numbers.push(code) - 1;
      return `numbers[${slot >> 2}][${slot & 3}]`;
    }
    if (!('block' in code)) return code.map(spell).join('');
    if (!blocks.includes(code.block)) {
      const [slot, type] = [blocks.push(code.block), elementTypeOf(code.dtype)];
      bindings += `@group(0) @binding(${slot}) var<storage, read_write> tensor${slot}: array<${type}>;\n`;
    }
    return `tensor${blocks.indexOf(code.block) + 1}`;
  };
  const program = spell(wgsl`
    const LANES = ${String(LANES)};
    ${declarations}
    @compute @workgroup_size(LANES)
    fn main(
      @builtin(workgroup_id) place: vec3u,
      @builtin(num_workgroups) grid: vec3u,
      @builtin(local_invocation_index) thread: u32,
    ) {
      let group = i32(place.x + grid.x * (place.y + grid.y * place.z));
      let lane = i32(thread);
      if (group >= ${groups}) { return; }
      ${main}
    }`);
  const uniform = `@group(0) @binding(0) var<uniform> numbers: array<vec4i, ${Math.ceil(numbers.length / 4)}>;\n`;
  return { text: uniform + bindings + functionsFor(program) + program, numbers, blocks };
}
