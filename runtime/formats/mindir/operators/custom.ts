/** Users' C kernels. MindSpore's own Custom operators hold Python or native code, and are refused by their func_type. */
import { custom } from '../../../ops/composites/custom.ts';
import { Value } from '../../../ops/value.ts';
import { term } from '../items.ts';
import type { Argument } from '../operation.ts';
import { type Operators, structured } from './operator.ts';

const textOf = ({ item }: Argument): string => (item instanceof Value ? '' : item.label);

export const CUSTOM: Operators = {
  Custom: structured((op) => {
    op.attr('func_type').choice(['spore'], 'spore');
    const name = textOf(op.attr('func_name'));
    const attrs = op
      .attr('attrs')
      .elements()
      .map((text) => Number(textOf(text)));
    const results = op.defer(op.declared.length, (ready) =>
      custom(
        name,
        ready.inputs.map((_, i) => ready.tensor(i)),
        attrs,
      ),
    );
    return results.length === 1 ? results[0] : term('tuple', results);
  }),
};
