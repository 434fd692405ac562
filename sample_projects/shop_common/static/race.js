const ADDITIONS = 20;
const button = document.querySelector("#race button");
const outputs = [...document.querySelectorAll("#race output")];

// The views answer with a redirect to the shop, which there is no need to follow.
async function post(url, body) {
  const response = await fetch(url, { method: "POST", body, redirect: "manual" });
  if (response.type !== "opaqueredirect") throw new Error(`status ${response.status}`);
}

async function race(output) {
  const url = output.dataset.cart;
  await post(`${url}/empty`); // This also gives a new visitor the session that the additions share.
  const add = () => post(url, new URLSearchParams({ item: "sencha" }));
  await Promise.all(Array.from({ length: ADDITIONS }, add));
  const { sencha: kept = 0 } = await (await fetch(url)).json();
  show(output, `${kept} of ${ADDITIONS} kept`, kept);
}

function show(output, text, kept = 0) {
  output.value = text;
  output.parentElement.style.setProperty("--kept", kept / ADDITIONS);
  output.parentElement.classList.toggle("short", kept > 0 && kept < ADDITIONS);
}

async function refreshCart() {
  const page = new DOMParser().parseFromString(await (await fetch("./")).text(), "text/html");
  document.querySelector("#cart").replaceWith(page.querySelector("#cart"));
}

button.onclick = async () => {
  button.disabled = true;
  for (const output of outputs) show(output, "Sending…");
  for (const output of outputs) {
    await race(output).catch((error) => show(output, `Failed: ${error.message}`));
  }
  await refreshCart().finally(() => (button.disabled = false));
};
