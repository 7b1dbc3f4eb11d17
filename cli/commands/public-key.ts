// `maia-broker public-key`: prints what a server must know to accept the broker's `private_key_jwt` login.
import { Command } from 'commander';
import { publicJwkOf, readSigningKey } from '../../src/config/signing-key.js';

export const publicKeyCommand = new Command('public-key')
  .description("print the public half of a login's private key as a JWK set, to register at the server")
  .argument('<file>', 'the private key')
  .action(async (path: string) => {
    console.log(JSON.stringify({ keys: [await publicJwkOf(readSigningKey(path))] }, undefined, 2));
  });
