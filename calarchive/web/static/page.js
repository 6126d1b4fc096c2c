// What every page does: it keeps its view in its address, and copies examples.
"use strict";

// Sets parameters of the address, and of the links that must lead to the same view. An empty value leaves one out.
function keepInAddress(values) {
  const changed = (address) => {
    const url = new URL(address);
    Object.entries(values).forEach(([name, value]) => (value ? url.searchParams.set(name, value) : url.searchParams.delete(name)));
    url.search = url.search.replaceAll("%3A", ":").replaceAll("%2C", ",");
    return url;
  };
  history.replaceState(null, "", changed(location.href));
  document.querySelectorAll("a[data-keeps]").forEach((link) => (link.href = changed(link.href)));
}

// The latest night is another one tomorrow, so its address gets the date.
for (const form of document.querySelectorAll("form[data-names]")) {
  const name = form.dataset.names;
  if (!new URL(location.href).searchParams.get(name)) keepInAddress({ [name]: form.elements[name].value });
}

for (const section of document.querySelectorAll("details")) {
  section.addEventListener("toggle", () => {
    keepInAddress({ open: [...document.querySelectorAll("details[open]")].map((each) => each.id).join() || "none" });
  });
}

for (const button of document.querySelectorAll("[data-copy]")) {
  button.addEventListener("click", async () => {
    const text = button.previousElementSibling;
    getSelection().selectAllChildren(text);
    // Browsers offer the clipboard only over HTTPS. Elsewhere the text is left selected.
    const isCopied = await navigator.clipboard?.writeText(text.textContent).then(() => true, () => false);
    button.textContent = isCopied ? "Copied" : "Selected";
  });
}
