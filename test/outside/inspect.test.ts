import { readFileSync } from 'node:fs';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { fromNumbers } from '../../runtime/core/ndarray.ts';
import { writeNpy } from '../../runtime/formats/npy.ts';
import { buildModel, MONAD } from '../mindir/support.ts';
import { graph, model, node } from '../onnx/build.ts';
import { assertFails, path, put, spore, sporeJson } from './cli-support.ts';

const x = fromNumbers([4, -9], 'float32');
put('x.npy', writeNpy(x));
for (const middle of ['Abs', 'Neg']) {
  const describe = (net) => {
    const y = net.op('Sqrt', [net.op(middle, [net.input('x', x)])]);
    return net.op('Depend', [y, net.op('UpdateState', [MONAD, net.op('Print', ['hello', MONAD])])]);
  };
  put(`${middle}.mindir`, buildModel(describe));
}

test('run gives a tensor that inspect lists, and keeps Print out of its JSON', () => {
  const { nodes } = sporeJson('inspect', 'Abs.mindir', '--nodes');
  const { results } = sporeJson('run', 'Abs.mindir', 'x.npy', '--tensor', nodes[0].name, '--simd', 'auto');
  assert.equal(
    results[0].outputs.map(({ data }) => data),
    [
      [2, 3],
      [4, 9],
    ],
  );
  assertFails(['run', 'Neg.mindir', 'x.npy', '--stop-at-nan', '--simd', 'auto'], 1, /Sqrt ".*" gives NaN at \[0]/);
});

test('inspect lists the tensors of branches too', () => {
  const branch = (operator, name) => graph({}, [node(operator, 'x', name)], name);
  const choice = node('If', 'c', 'y', { then_branch: branch('Neg', 'negated'), else_branch: branch('Abs', 'size') });
  put('choice.onnx', model(17, graph({ x, c: { dtype: 'bool', shape: [] } }, [choice], 'y')));
  const { nested } = sporeJson('inspect', 'choice.onnx', '--nodes');
  assert.equal(nested.map(({ operator, results }) => `${operator} ${results[0].name}`).sort(), [
    'Abs size',
    'Neg negated',
  ]);
});

test('inspect compares two models, and draws one', () => {
  const { status, stdout } = spore('inspect', 'Abs.mindir', '--compare', 'Neg.mindir', '--input', 'x.npy');
  assert.is(status, 2);
  assert.match(stdout, /^Neg.mindir parts from Abs.mindir at\n {2}Neg "/);
  assert.equal(sporeJson('inspect', 'Abs.mindir', '--html', '--simd', 'auto'), { output: 'Abs.mindir.html', nodes: 2 });
  assert.match(readFileSync(path('Abs.mindir.html'), 'utf8'), /cpu [\d.]+ .s/);
});

test.run();
