import { expect, test } from 'vitest';
import { isPersons } from '../../src/access/jwt-kinds.js';

test.each([
  { sub: 'kis', client_id: 'kis', auth_time: 1, token_use: 'access' },
  { sub: 'service-account-kis', azp: 'kis' },
  { sub: 'a-uuid', azp: 'kis', aut: 'APPLICATION' },
  { sub: 'a-uuid', client_id: 'listed', auth_time: 1 },
  { sub: 'listed', auth_time: 1 },
])("%j is the client's own token", (claims) => {
  expect(isPersons(claims, ['listed'])).toBe(false);
});

test.each([
  { client_id: 'kis', user_name: 'alice' },
  { client_id: 'kis', grant_type: 'authorization_code' },
  { sub: 'kis', client_id: 'kis', username: 'kis' },
  { sub: 'a-uuid', azp: 'kis', typ: 'Bearer', name: 'Alice' },
  { sub: 'a-uuid', azp: 'kis', aut: 'APPLICATION_USER' },
  { sub: 'alice', name: 'Alice' },
  { sub: 'a-uuid', client_id: 'kis', sid: 's', jti: 'onrtrt:1', preferred_username: 'service-account-bob' },
  { sub: 'a-uuid', azp: 'listed', jti: 'onrtac:1' },
])("%j is a person's", (claims) => {
  expect(isPersons(claims, ['listed'])).toBe(true);
});
