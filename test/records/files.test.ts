import { chmodSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { listFolder, openFile, replaceFile } from '../../runtime/core/files.ts';
import { span } from '../../runtime/core/shape.ts';
import { scratchFolder } from '../support/files.ts';

const messageOf = (promise) =>
  promise.then(
    () => 'no error',
    ({ name, message }) => `${name}: ${message}`,
  );

test('a file is replaced by its pieces, and keeps its permissions', async () => {
  const file = scratchFolder().put('a', 'old');
  chmodSync(file, 0o400);
  await replaceFile(file, [Uint8Array.of(1, 2), Uint8Array.of(3)]);
  assert.equal([...readFileSync(file)], [1, 2, 3]);
  assert.is(statSync(file).mode & 0o777, 0o400);
});

test('a failure half way leaves the old file and no other', async () => {
  const { folder, put } = scratchFolder();
  function* failing() {
    yield Uint8Array.of(1);
    throw new RangeError('no more');
  }
  const file = put('a', 'old');
  assert.is(await messageOf(replaceFile(file, failing())), 'RangeError: no more');
  assert.equal([readdirSync(folder), readFileSync(file, 'utf8')], [['a'], 'old']);
});

test('files that take turns at the descriptors notice a change in between', async () => {
  const { path, put } = scratchFolder();
  const files = await Promise.all(span(0, 100).map((i) => openFile(put(`${i}`, Uint8Array.of(0, i)))));
  for (const _ of [1, 2])
    assert.equal(
      files.map((file) => file.read(1, 1)[0]),
      span(0, 100),
    );
  await replaceFile(path('0'), 'other');
  assert.throws(() => files[0].read(0, 1), /0: the file changed/);
  assert.throws(() => files[1].read(1, 2), /truncated/);
  for (const file of files) file.close();
});

test('errors name the path and the cause', async () => {
  const { folder, path, put } = scratchFolder();
  assert.is(await messageOf(openFile(folder)), `FileError: ${folder}: this is a folder, not a file`);
  assert.is(await messageOf(replaceFile(folder, '')), `FileError: ${folder}: this is a folder, not a file`);
  assert.is(await messageOf(listFolder(put('a', ''))), `FileError: ${path('a')}: this is a file, not a folder`);
  assert.is(
    await messageOf(replaceFile(path('b/c'), '')),
    `FileError: ${path('b/c')}: there is no such file or folder`,
  );
});

test.run();
