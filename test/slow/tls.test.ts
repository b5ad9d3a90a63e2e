import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { connect } from 'node:tls';
import * as assert from 'uvu/assert';
import { readCredentials } from '../../runtime/parallel/communication/cluster/credentials.ts';
import { dial, Link, listen } from '../../runtime/parallel/communication/cluster/link.ts';
import { assertAllFail, assertTrains, exitsOf, JOB } from '../outside/cluster/support.ts';
import { planCluster } from '../support/cluster.ts';
import { scratchFolder } from '../support/files.ts';
import { suiteNeeding } from '../support/outside.ts';

const test = suiteNeeding('TLS', 'openssl', !spawnSync('openssl', ['version']).error);
const { folder, path, put } = scratchFolder();
const openssl = (line) => execFileSync('openssl', line.split(' '), { cwd: folder, stdio: 'pipe' });

function certify(name, authority, days = 365) {
  const signer = authority ? ` -CA ${authority}.pem -CAkey ${authority}.key` : '';
  const key = `-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout ${name}.key`;
  openssl(`req -x509 ${key} -subj /CN=${name} -days ${days} -out ${name}.pem${signer}`);
  for (const [side, password] of authority ? Object.entries({ client: 'one', server: 'two' }) : [])
    openssl(`pkcs12 -export -in ${name}.pem -inkey ${name}.key -out ${name}-${side}.p12 -passout pass:${password}`);
}

let files = 0;

function tlsFile(name, changes = {}) {
  const content = {
    server_cert_path: path(`${name}-server.p12`),
    client_cert_path: path(`${name}-client.p12`),
    ca_cert_path: path('ours.pem'),
    crl_path: path('revoked.crl'),
    cipher_list: 'ECDHE-ECDSA-AES128-GCM-SHA256',
    cert_expire_warning_time_in_day: 30,
  };
  return put(`${files++}.json`, JSON.stringify({ ...content, ...changes }));
}

const credentialsOf = (configFilePath, clientPassword = 'one') =>
  readCredentials({ configFilePath, clientPassword, serverPassword: 'two' });

test.before(() => {
  for (const authority of ['ours', 'theirs']) certify(authority);
  for (const name of ['good', 'revoked']) certify(name, 'ours');
  certify('ageing', 'ours', 10);
  certify('foreign', 'theirs');
  put('index.txt', '');
  put('ca.cnf', '[ca]\ndefault_ca=own\n[own]\ndatabase=index.txt\ndefault_md=sha256\ndefault_crl_days=30\n');
  const authority = 'ca -config ca.cnf -cert ours.pem -keyfile ours.key';
  openssl(`${authority} -revoke revoked.pem`);
  openssl(`${authority} -gencrl -out revoked.crl`);
});

test('a job turns away workers with no, a revoked or a foreign certificate, and trains with the others', async () => {
  const { start } = await planCluster(JOB, { ranks: 2, args: ['train'], env: { TLS_FILE: tlsFile('good') } });
  const [scheduler, first] = [start('MS_SCHED'), start('MS_WORKER', 0)];
  const refused = ['', tlsFile('revoked'), tlsFile('foreign')].map((TLS_FILE) => start('MS_WORKER', 1, { TLS_FILE }));
  assertAllFail(await exitsOf(refused), /the scheduler has turned this process away/);
  const second = start('MS_WORKER', 1, { TLS_FILE: tlsFile('ageing') });
  await assertTrains(scheduler, [first, second]);
  assert.match((await second.exit).stderr, /ageing-client.p12 expires in 10 days/);
  assert.is((await first.exit).stderr, '');
});

for (const [cipher_list, cipher] of [
  ['ECDHE-ECDSA-AES256-GCM-SHA384', /^ECDHE-ECDSA-AES256/],
  ['', /^TLS_/],
]) {
  test(`both ends of any link check the other, with the ciphers "${cipher_list}"`, async () => {
    const names = ['good', 'revoked', 'foreign'];
    const [good, ...bad] = await Promise.all(names.map((name) => credentialsOf(tlsFile(name, { cipher_list }))));
    let accepted = 0;
    const serve = (credentials, accept) => listen('127.0.0.1', 0, credentials, accept);
    const port = await serve(good, (link) => link.end(accepted++));
    for (const credentials of bad) {
      await dial('127.0.0.1', port, credentials).then(({ closed }) => closed, String);
      const outcome = await dial('127.0.0.1', await serve(credentials, (link) => link.end()), good).catch(String);
      assert.match(outcome, /revoked|unable to/);
    }
    const ca = readFileSync(path('ours.pem'));
    await new Link(connect({ host: '127.0.0.1', port, ca, checkServerIdentity() {} })).closed;
    assert.is(accepted, 0);
    const link = await dial('127.0.0.1', port, good);
    assert.match(link.socket.getCipher().name, cipher);
    await link.closed;
    assert.is(accepted, 1);
  });
}

test('what is wrong with the files is named', async () => {
  const failure = (changes, password) => credentialsOf(tlsFile('good', changes), password).catch(String);
  assert.match(await failure({}, 'wrong'), /good-client.p12 is no p12 file that opens with the given password/);
  assert.match(await failure({ crl_path: path('ours.pem') }), /ours.pem: this is no PEM file with "BEGIN X509 CRL"/);
  assert.match(await failure({ ca_cert_path: path('nothing.pem') }), /FileError.*nothing.pem/);
  assert.match(await failure({ cipher_list: 'ROT13' }), /cipher_list/);
  assert.is((await failure({ client_password: 'one' }, '')).client.passphrase, 'one');
});

test.run();
