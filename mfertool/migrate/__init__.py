"""Work from path to path: conversion, verification, restoring and folder runs."""
