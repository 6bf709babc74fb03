import { byId } from "./dom.js";

const dialog = byId("sign-in");
dialog.querySelector("form").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.token = event.target.token.value.trim();
  event.target.reset();
  dialog.close();
};

export async function post(path, body = {}) {
  const headers = { "Content-Type": "application/json" };
  if (sessionStorage.token) headers.Authorization = `Bearer ${sessionStorage.token}`;
  const response = await fetch(path, { method: "POST", headers, body: JSON.stringify(body) });
  const reply = await response.json();
  if (response.status === 401 && !dialog.open) dialog.showModal();
  if (reply.error) throw Object.assign(new Error(), reply.error);
  return reply;
}

export const call = (method, body) => post(`v1/${method}`, body);
